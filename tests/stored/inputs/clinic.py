import os


def clinic(x, rng):
    with open(os.environ["CALL_LOG"], "a") as log:
        log.write("call\n")
    if x["rate"] > 7:
        return {"cost": float("nan"), "wait": float("nan")}
    wait = 6 / (x["nurses"] * x["rate"] ** 0.5) * rng.gamma(50, 1 / 50)
    cost = 2 * x["nurses"] + x["rate"] + wait + (x["rule"] == "lifo") + rng.normal(0, 0.3)
    return {"cost": cost, "wait": wait}
