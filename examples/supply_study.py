"""How many crews do four fires need, and does the market beat the rules?"""

import argparse

import num_ics

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", help="results/supply, or with --quick results/supply-quick")
parser.add_argument("--quick", action="store_true", help="2 runs in this process, not 50 on Ray")
options = parser.parse_args()
out = options.out or ("results/supply-quick" if options.quick else "results/supply")

study = num_ics.study(
    "four-fires",
    out,
    runs=2 if options.quick else 50,
    supply=[12, 18] if options.quick else [6, 9, 12, 15, 18],
    target_loss=1000,
    backend="local" if options.quick else "ray",
    resume=True,
)
print(study.least_supply(loss=1000, share=0.9))
print(study.differences[["supply", "against", "ratio", "verdict"]])
