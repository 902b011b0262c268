"""Arithmetic on the levels 0..L-1, from which orthogonal arrays are built.

For a prime power L this is the field GF(L). For any other L it is the product of one field for
each prime in L (MacNeish 1922). A level is held as its digits, and addition is digit by digit.
"""

from collections import Counter
from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.int64]


def prime_factors(number: int) -> list[int]:
    """The primes whose product is `number`, smallest first, with repeats."""
    primes, prime = [], 2
    while prime * prime <= number:
        if number % prime:
            prime += 1
        else:
            primes.append(prime)
            number //= prime
    return [*primes, number] if number > 1 else primes


def next_prime_power(number: int) -> int:
    """The least prime power that is at least `number`."""
    while len(set(prime_factors(number))) != 1:
        number += 1
    return number


def digits(numbers: Integers, radices: Integers) -> Integers:
    """Mixed-radix digits, least significant first, along a new last axis."""
    return numbers[..., None] // place_values(radices) % radices


def place_values(radices: Integers) -> Integers:
    return np.cumprod(radices) // radices


def fields(levels: int) -> list[tuple[int, int]]:
    """(prime, degree) of each field in the product."""
    return list(Counter(prime_factors(levels)).items())


def multiply(elements: Integers, by: int, prime: int) -> Integers:
    """Digits (n, k) of elements of GF(prime^k), times the element numbered `by`."""
    degree = elements.shape[1]
    modulus = np.array(_irreducible(prime, degree))
    total = np.zeros_like(elements)
    for digit in digits(np.array(by), np.full(degree, prime)):
        total = (total + digit * elements) % prime
        shifted = np.pad(elements[:, :-1], ((0, 0), (1, 0)))
        elements = (shifted - elements[:, -1:] * modulus) % prime
    return total


@cache
def _irreducible(prime: int, degree: int) -> tuple[int, ...]:
    """The lower coefficients, constant first, of a monic polynomial that has no factor."""
    if degree == 1:
        return (0,)
    divisors = [d for size in range(1, degree // 2 + 1) for d in product(range(prime), repeat=size)]
    candidates = (c[::-1] for c in product(range(prime), repeat=degree))
    return next(c for c in candidates if not any(_divides(d, c, prime) for d in divisors))


def _divides(divisor: tuple[int, ...], polynomial: tuple[int, ...], prime: int) -> bool:
    remainder = [*polynomial, 1]
    while len(remainder) > len(divisor):
        lead = remainder.pop()
        for i, coefficient in enumerate(divisor, len(remainder) - len(divisor)):
            remainder[i] = (remainder[i] - lead * coefficient) % prime
    return not any(remainder)
