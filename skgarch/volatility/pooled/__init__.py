"""One correction of a base model, learned from all targets together."""
