"""Time particles' bootstrap filter."""

import json

import numpy as np
from particles_models import loglik
from timing import question, time_filter

if __name__ == "__main__":
    asked = question()
    np.random.seed(1)
    answer = time_filter(
        lambda _: [loglik(asked, asked["particles"], asked["by_hand"])], asked["seconds"], 30
    )
    print(json.dumps(answer | {"settings": "stratified at ESS < 80%, no summaries"}))
