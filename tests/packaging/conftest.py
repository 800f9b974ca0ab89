import sys
from pathlib import Path

# For the harness.
sys.path.append(str(Path(__file__).resolve().parents[1] / "system"))
