"""The paper's fractional technique on another problem: how much stock should a shop order at once?

An order of q units costs a fee plus handling that grows faster than q, and lasts until it is sold.
Some of it spoils, so its yield is concave in q. A product's cost a year is then a convex cost over
a concave yield, and holding stock adds a convex term. The products share one store room.
"""

import cvxpy as cp
import numpy as np

from formulations.fractional import minimise_sum_of_ratios

PRODUCTS = ("flour", "coffee", "cheese")
DEMAND = np.array([900.0, 400.0, 250.0])
ORDER_FEE = np.array([30.0, 55.0, 40.0])
HOLDING = np.array([0.8, 2.5, 4.0])
SHELF_LIFE = np.array([2000.0, 600.0, 150.0])
ROOM = 300.0


def main() -> None:
    order = cp.Variable(len(PRODUCTS))
    cost_of_an_order = ORDER_FEE + 0.02 * cp.power(order, 1.5)
    sold_of_an_order = cp.multiply(SHELF_LIFE, cp.log1p(order / SHELF_LIFE))
    result = minimise_sum_of_ratios(
        [(cp.multiply(DEMAND, cost_of_an_order), sold_of_an_order)],
        [order >= 1, cp.sum(order) <= ROOM],
        plus=HOLDING @ order / 2,
    )
    for product, units in zip(PRODUCTS, order.value, strict=True):
        print(f"{product}: order {units:.0f} at a time")
    print(f"cost a year: {result.value:.2f}, after {len(result.history)} rounds")


if __name__ == "__main__":
    main()
