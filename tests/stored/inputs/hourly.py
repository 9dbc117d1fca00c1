import os


def hourly(x, rng):
    with open(os.environ["CALL_LOG"], "a") as log:
        log.write("call\n")
    return {"wait": float((rng.gamma(20, 4 / 20, 12) / x["staff"]).mean())}
