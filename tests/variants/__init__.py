"""Each module has `VARIANTS`: estimators with options, for the shared suites to run on."""
