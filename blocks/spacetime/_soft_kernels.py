"""The search of `SoftDetector`, on WIDTH codewords abreast. One kernel serves every constellation.

Matched filters leave a cost that is the same for any number of antennas. With the own node's
symbols b, the other's symbols a, and priors counted as costs, it is

    cost(b_0) + cost(b_1) + sum over k of [cost(a_k) + Re((w_0k b_0 + w_1k b_1) conj(a_k))]

Each a_k, or on a grid each of its two axes, is a *group* of *options*, and given b each group is
settled alone. An option's cost is a term in b_0 plus a term in b_1, so those are tabled, and the
search over all pairs is a matrix product with + and min in the place of * and +.

The own node's labels fall into *classes*, and only the likeliest of each class is searched. With a
class for each label the search is complete.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from dstc.blocks.base import Llrs, Samples, kernel
from dstc.blocks.spacetime._tiles import Floats, Integers
from dstc.blocks.spacetime._vectors import (
    BLOCK,
    EXP_REACH,
    WIDTH,
    Vector,
    as_block,
    as_row,
    least_row,
    lesser,
    load_block,
    load_row,
    rough_exp,
    rough_log,
    store,
    sum_of_rows,
    where_less,
)

Table: TypeAlias = Floats  # (rows, WIDTH), with a codeword to a column

# Rows of a tile. Each node has five: Re and Im of its two symbols' matched filters, and its energy.
# Then come Re and Im of the sum over antennas of conj(h_a) h_b.
ENERGY, NODE_ROWS, OVERLAP, TILE_ROWS = 4, 5, 10, 12
# For each of the own node's two symbols, the table `kept` has these sets of rows, one to a class.
_GUESS, _COST, _REAL, _IMAG, _LABEL, _WEIGHT, _KEPT_SETS = range(7)
_FAR = 1e35
_LARGEST_ENERGY = 1e15  # its square must be far below _FAR
_SURE = 24.0  # the most that a prior counts for; it must leave room within 2 EXP_REACH


@kernel
def match(y: Samples, h_a: Samples, h_b: Samples, turns: Samples) -> Floats:
    """Tiles (T, TILE_ROWS, WIDTH) for `y` (antennas, N, 2). `turns` undo the generators."""
    antennas, count = h_a.shape
    tiles = np.zeros((-(-count // WIDTH), TILE_ROWS, WIDTH), np.float32)
    raw = _table(8)
    for index in range(len(tiles)):
        tile, size = tiles[index], as_row(0)
        for antenna in range(antennas):
            for lane in range(WIDTH):
                n = np.uintp(min(index * WIDTH + lane, count - 1))
                raw[0, lane], raw[1, lane] = y[antenna, n, 0].real, y[antenna, n, 0].imag
                raw[2, lane], raw[3, lane] = y[antenna, n, 1].real, y[antenna, n, 1].imag
                raw[4, lane], raw[5, lane] = h_a[antenna, n].real, h_a[antenna, n].imag
                raw[6, lane], raw[7, lane] = h_b[antenna, n].real, h_b[antenna, n].imag
            samples, gains = load_block(raw, 0), load_block(raw, 4)
            size = size + sum_of_rows(samples * samples + gains * gains)
            for node in range(2):
                real, imag = load_row(raw, 4 + 2 * node), load_row(raw, 5 + 2 * node)
                for k in range(2):
                    first = _times(load_row(raw, 0), load_row(raw, 1), turns[node, 0, k])
                    second = _times(load_row(raw, 2), load_row(raw, 3), turns[node, 1, k])
                    at = node * NODE_ROWS + 2 * k
                    _add_matched(tile, at, real, imag, first[0] + second[0], first[1] + second[1])
                at = node * NODE_ROWS + ENERGY
                store(tile, at, load_row(tile, at) + real * real + imag * imag)
            real, imag = load_row(raw, 4), load_row(raw, 5)
            _add_matched(tile, OVERLAP, real, imag, load_row(raw, 6), load_row(raw, 7))
        for row in range(TILE_ROWS):  # NaN is less than nothing
            store(tile, row, where_less(size, _LARGEST_ENERGY, load_row(tile, row), 0))
    return tiles


@kernel
def _table(rows: int) -> Table:
    """Zeros that start on a 64-byte cache line."""
    room = np.zeros(rows * WIDTH + 16, np.float32)
    start = 16 - np.intp(room.ctypes.data) // 4 % 16
    return room[start : start + rows * WIDTH].reshape(rows, WIDTH)


@kernel
def _times(real: Vector, imag: Vector, factor: complex) -> tuple[Vector, Vector]:
    return real * factor.real - imag * factor.imag, real * factor.imag + imag * factor.real


@kernel
def _add_matched(tile: Table, at: int, h_re: Vector, h_im: Vector, re: Vector, im: Vector) -> None:
    store(tile, at, load_row(tile, at) + h_re * re + h_im * im)
    store(tile, at + 1, load_row(tile, at + 1) + h_re * im - h_im * re)


@kernel
def search(
    tiles: Floats,
    own: int,
    coupling: Samples,
    points: Samples,
    options: Samples,
    classes: Integers,
    pairs: int,
    own_priors: Llrs,
    other_priors: Llrs,
    llrs: Llrs,
    likeliest: NDArray[np.uint8],
) -> None:
    """Fill `llrs` (N, 2 * bits) with the extrinsic LLRs of node number `own`.

    `coupling` is 2 generator_own generator_other^H. `points` is (2, M), with a group for each own
    symbol, and `options` is (groups, options in each). `classes` (M,) make `pairs` pairs, and
    number 2 or a multiple of BLOCK. Priors are like `llrs`, or have no rows.
    `likeliest` (N, 2), if it has rows, gets the XOR of the two nodes' likeliest labels.
    """
    count = max(BLOCK, round(pairs**0.5))
    width = llrs.shape[1]
    priors, other_bits, result = _table(width), _table(width), _table(width)
    costs, option_costs, w = _table(points.size), _table(options.size), _table(8)
    kept, metrics = _table(2 * _KEPT_SETS * count), _table(count * count)
    terms = _table(2 * count * options.size)
    for index in range(len(tiles)):
        tile, start = tiles[index], index * WIDTH
        _load_priors(own_priors, start, priors)
        _load_priors(other_priors, start, other_bits)
        _list_costs(tile, own, points, priors, costs)
        _list_costs(tile, 1 - own, options, other_bits, option_costs)
        overlap_re, overlap_im = load_row(tile, OVERLAP), load_row(tile, OVERLAP + 1)
        for pair in range(4):
            parts = _times(overlap_re, overlap_im * (2 * own - 1), coupling[pair >> 1, pair & 1])
            store(w, 2 * pair, parts[0])
            store(w, 2 * pair + 1, parts[1])
        _keep_likeliest(tile, 1 - own, w, points, classes, costs, kept)
        _table_terms(kept, count, w, options, option_costs, terms)
        best = _product(terms, kept, options.shape[0], options.shape[1], metrics)
        _weigh_classes(metrics, best, kept)
        _weigh_bits(kept, classes, costs, priors, result)
        lanes = min(WIDTH, len(llrs) - start)
        for bit in range(width):
            for lane in range(lanes):
                llrs[np.uintp(start + lane), bit] = result[bit, lane]
        if len(likeliest):
            _promote_best(metrics, best, kept)
            _table_terms(kept, BLOCK, w, options, option_costs, terms)
            _decide(terms, kept, options.shape[0], options.shape[1], w)
            for lane in range(lanes):
                for k in range(2):
                    likeliest[start + lane, k] = np.int32(w[k, lane]) ^ np.int32(w[2 + k, lane])


@kernel
def _load_priors(llrs: Llrs, start: int, priors: Table) -> None:
    for bit in range(len(priors) if len(llrs) else 0):
        for lane in range(min(WIDTH, len(llrs) - start)):
            priors[bit, lane] = llrs[np.uintp(start + lane), bit]
    for bit in range(len(priors) if len(llrs) else 0):
        llr = load_row(priors, bit)
        floor = where_less(llr, 0, -_SURE, 0)  # NaN counts as 0
        store(priors, bit, lesser(where_less(-_SURE, llr, llr, floor), _SURE))


@kernel
def _list_costs(tile: Table, node: int, groups: Samples, priors: Table, costs: Table) -> None:
    """The cost of each option of `node` if it were alone. An option's number spells its bits."""
    count, size = groups.shape
    bits, energy = len(priors) // count, load_row(tile, node * NODE_ROWS + ENERGY)
    for group in range(count):
        first = group * size
        store(costs, first, as_row(0))
        for bit in range(bits):
            prior = load_row(priors, (group + 1) * bits - 1 - bit)
            for row in range(first, first + (1 << bit)):
                store(costs, row + (1 << bit), load_row(costs, row) + prior)
        at = node * NODE_ROWS + 2 * (2 * group >= count)
        real, imag = load_row(tile, at) * 2, load_row(tile, at + 1) * 2
        for option in range(size):
            i, q = groups[group, option].real, groups[group, option].imag
            cost = load_row(costs, first + option) + energy * (i * i + q * q) - real * i - imag * q
            store(costs, first + option, cost)


@kernel
def _keep_likeliest(
    tile: Table, other: int, w: Table, points: Samples, classes: Integers, costs: Table, kept: Table
) -> None:
    """Choose each class's label by a linear MMSE guess, which replaces its cost in `costs`."""
    count, size = len(kept) // (2 * _KEPT_SETS), points.shape[1]
    share = 1 / (load_row(tile, other * NODE_ROWS + ENERGY) + 1)
    for symbol in range(2):
        lean_re = lean_im = shrink = as_row(0)
        for k in range(2):
            w_re, w_im = load_row(w, 4 * symbol + 2 * k), load_row(w, 4 * symbol + 2 * k + 1)
            at = other * NODE_ROWS + 2 * k
            z_re, z_im = load_row(tile, at) * share, load_row(tile, at + 1) * share
            lean_re = lean_re + w_re * z_re + w_im * z_im
            lean_im = lean_im + w_re * z_im - w_im * z_re
            shrink = shrink + (w_re * w_re + w_im * w_im) * share * 0.25
        first = symbol * _KEPT_SETS * count
        for row in range(first, first + 2 * count):  # the guesses and the costs
            store(kept, row, as_row(_FAR))
        for label in range(size):
            i, q = points[0, label].real, points[0, label].imag
            cost, at = load_row(costs, symbol * size + label), first + classes[label]
            guess = cost + lean_re * i + lean_im * q - shrink * (i * i + q * q)
            rival = load_row(kept, at)
            store(costs, symbol * size + label, guess)
            store(kept, at, lesser(guess, rival))
            _replace(kept, at + _COST * count, guess, rival, cost)
            _replace(kept, at + _REAL * count, guess, rival, as_row(i))
            _replace(kept, at + _IMAG * count, guess, rival, as_row(q))
            _replace(kept, at + _LABEL * count, guess, rival, as_row(label))


@kernel
def _replace(table: Table, row: int, cost: Vector, rival: Vector, value: Vector) -> None:
    store(table, row, where_less(cost, rival, value, load_row(table, row)))


@kernel
def _table_terms(
    kept: Table, used: int, w: Table, options: Samples, option_costs: Table, terms: Table
) -> None:
    """Fill `terms` for the first `used` classes, by own symbol, block, option and class."""
    count, (groups, size) = len(kept) // (2 * _KEPT_SETS), options.shape
    at = 0
    for symbol in range(2):
        start = symbol * _KEPT_SETS * count
        for first in range(start, start + used, BLOCK):
            real = load_block(kept, first + _REAL * count)
            imag = load_block(kept, first + _IMAG * count)
            for group in range(groups):
                row = 4 * symbol + 2 * (2 * group >= groups)
                w_re, w_im = load_row(w, row), load_row(w, row + 1)
                v_re, v_im = real * w_re - imag * w_im, real * w_im + imag * w_re
                for option in range(size):
                    point = options[group, option]
                    half = load_row(option_costs, group * size + option) * 0.5
                    store(terms, at, half + v_re * point.real + v_im * point.imag)
                    at += BLOCK


@kernel
def _product(terms: Table, kept: Table, groups: int, size: int, metrics: Table) -> Vector:
    """Fill `metrics` for every pair of classes, two by BLOCK at a time, and return the least."""
    count, stride = len(kept) // (2 * _KEPT_SETS), groups * size
    best = as_row(_FAR)
    for column in range(0, count, BLOCK):
        column_costs = (_KEPT_SETS + _COST) * count + column
        for row in range(0, count, 2):
            upper = load_block(kept, column_costs) + load_row(kept, _COST * count + row)
            lower = load_block(kept, column_costs) + load_row(kept, _COST * count + row + 1)
            left, right = (row & -BLOCK) * stride + row % BLOCK, (count + column) * stride
            for _ in range(groups):
                across = load_block(terms, right)
                least_upper = across + load_row(terms, left)
                least_lower = across + load_row(terms, left + 1)
                for step in range(BLOCK, size * BLOCK, BLOCK):
                    across = load_block(terms, right + step)
                    least_upper = lesser(least_upper, across + load_row(terms, left + step))
                    least_lower = lesser(least_lower, across + load_row(terms, left + step + 1))
                upper, lower = upper + least_upper, lower + least_lower
                left, right = left + size * BLOCK, right + size * BLOCK
            store(metrics, row * count + column, upper)
            store(metrics, (row + 1) * count + column, lower)
            best = lesser(best, least_row(lesser(upper, lower)))
    return best


@kernel
def _weigh_classes(metrics: Table, best: Vector, kept: Table) -> None:
    """Sum the likelihoods of the pairs into each symbol's classes."""
    count = len(kept) // (2 * _KEPT_SETS)
    rows, columns = _WEIGHT * count, (_KEPT_SETS + _WEIGHT) * count
    for column in range(0, count, BLOCK):
        store(kept, columns + column, as_block(0))
    for row in range(count):
        total = as_block(0)
        for column in range(0, count, BLOCK):
            weight = rough_exp(best - load_block(metrics, row * count + column) + EXP_REACH)
            store(kept, columns + column, load_block(kept, columns + column) + weight)
            total = total + weight
        store(kept, rows + row, sum_of_rows(total))


@kernel
def _weigh_bits(kept: Table, classes: Integers, guesses: Table, priors: Table, llrs: Table) -> None:
    """A label that was not searched is as much less likely than its class's as the guess says."""
    count, size, bits = len(kept) // (2 * _KEPT_SETS), len(classes), len(llrs) // 2
    for symbol in range(2):
        first = symbol * size
        for label in range(size):
            at = symbol * _KEPT_SETS * count + classes[label]
            odds = rough_exp(load_row(kept, at) - load_row(guesses, first + label))
            store(guesses, first + label, odds * load_row(kept, at + _WEIGHT * count))
        for bit in range(bits):  # each halving sums over the bit that is done
            half, zero, one = size >> (bit + 1), as_row(0), as_row(0)
            for row in range(first, first + half):
                with_zero, with_one = load_row(guesses, row), load_row(guesses, row + half)
                zero, one = zero + with_zero, one + with_one
                store(guesses, row, with_zero + with_one)
            at = symbol * bits + bit
            store(llrs, at, rough_log(zero) - rough_log(one) - load_row(priors, at))


@kernel
def _promote_best(metrics: Table, best: Vector, kept: Table) -> None:
    """Put the likeliest pair's points and labels in each symbol's first class."""
    count = len(kept) // (2 * _KEPT_SETS)
    best_row = best_column = as_row(0)
    for row in range(count):
        found = as_row(count)
        for column in range(count):
            found = where_less(best, load_row(metrics, row * count + column), found, column)
        best_row = where_less(found, count, row, best_row)
        best_column = where_less(found, count, found, best_column)
    for symbol in range(2):
        winner = best_column if symbol else best_row
        for kind in range(_REAL, _LABEL + 1):
            first, value = (symbol * _KEPT_SETS + kind) * count, as_row(0)
            for row in range(count):
                value = where_less(winner, row, value, load_row(kept, first + row))
            store(kept, first, value)


@kernel
def _decide(terms: Table, kept: Table, groups: int, size: int, labels: Table) -> None:
    """For the first classes alone: both symbols' own labels, and then the other node's."""
    count = len(kept) // (2 * _KEPT_SETS)
    for symbol in range(2):
        store(labels, symbol, load_row(kept, (symbol * _KEPT_SETS + _LABEL) * count))
        label = as_row(0)
        for group in range(symbol * groups // 2, (symbol + 1) * groups // 2):
            least, winner = as_row(_FAR), as_row(0)
            for option in range(size):
                at = (group * size + option) * BLOCK
                cost = load_row(terms, at) + load_row(terms, at + groups * size * BLOCK)
                least, winner = lesser(cost, least), where_less(cost, least, option, winner)
            label = label * size + winner
        store(labels, 2 + symbol, label)
