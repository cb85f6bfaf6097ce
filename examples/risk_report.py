"""From two CSV files to a risk report. This writes both files into the folder `risk_example`, and
there runs

    skgarch risk prices.csv positions.csv --horizon 10 --benchmark SP500 --output risk.html
"""

import os
import subprocess
import sys
from pathlib import Path

from skfolio.datasets import load_sp500_dataset, load_sp500_index

os.makedirs("risk_example", exist_ok=True)
os.chdir("risk_example")
load_sp500_dataset().join(load_sp500_index()).loc["2007":].to_csv("prices.csv")
Path("positions.csv").write_text("""asset,value,group
AAPL,3000000,Technology
MSFT,2500000,Technology
AMD,500000,Technology
JPM,2000000,Banks
BAC,1000000,Banks
JNJ,1500000,Health
UNH,1000000,Health
KO,1500000,Consumer
WMT,1000000,Consumer
XOM,-1500000,Energy
""")

command = [sys.executable, "-m", "skgarch", "risk", "prices.csv", "positions.csv"]
command += ["--horizon", "10", "--benchmark", "SP500"]
subprocess.run([*command, "--output", "risk.html"], check=True)
print(subprocess.check_output(command, text=True))
print(f"The page is {Path('risk.html').resolve()}")
