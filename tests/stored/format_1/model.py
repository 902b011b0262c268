import random


def simulate(a, n, kind, seed):
    return a * a + n + (kind == "b") + random.Random(seed).random() / 10
