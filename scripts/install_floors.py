"""Install exactly the lower bounds that pyproject.toml gives into the running environment."""

import sys
import tomllib

from environment import ROOT, run

if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    lists = project["dependencies"], *project["optional-dependencies"].values()
    pins = [line.replace(">=", "==") for lines in lists for line in lines if ">=" in line]
    run(sys.executable, "-m", "pip", "install", "--quiet", *pins)
