"""Sums over the directions at a site, which several kernels share."""

from collections.abc import Callable, Iterable, Iterator

from lqcd_mpi.codegen.numbers import Integer, Mask, Real, iterate
from lqcd_mpi.sites.kinds import SU3
from lqcd_mpi.sites.site import FieldView, LinksView, Site, Sums, link_along
from lqcd_mpi.su3.matrix import MATRIX_REALS, Matrix, su3_product, sum_of_products


def accumulated(x: Site, directions: int, add: Callable[[Integer, Matrix], Matrix]) -> Matrix:
    """A sum of matrices, in a run-time loop over mu. Unrolled, it would outgrow the code cache."""

    def step(mu: Integer, total: list[Real]) -> tuple[list[Real], Mask]:
        return add(mu, Matrix.from_reals(total)).reals(), mu + 1 < directions

    return Matrix.from_reals(iterate([x.zero] * MATRIX_REALS, step))


def for_each(x: Site, count: Integer | int, action: Callable[[Integer], None]) -> None:
    """Calls `action` with the numbers from 0 to `count` - 1, in a run-time loop."""

    def step(number: Integer, carried: list[Real]) -> tuple[list[Real], Mask]:
        action(number)
        return carried, number + 1 < count

    iterate([x.zero], step)


def sum_over(
    x: Site, directions: int, factors: Callable[[Integer], Iterable[tuple[Matrix, Matrix]]]
) -> Matrix:
    """The sum over mu of the products of the pairs that `factors(mu)` gives."""
    return accumulated(x, directions, lambda mu, total: sum_of_products(factors(mu), total))


def rotated_link_at(links: LinksView, g: FieldView, mu: Integer, tail: Site, head: Site) -> Matrix:
    """G(tail) U_mu(tail) G(head)^+."""
    g, u = g.as_factor, link_along(links, mu).as_factor
    return su3_product(g.two_rows(tail.without_prefetch()), u.su3(tail), g.su3(head).dagger)


def links_around(x: Site, links: LinksView, g: FieldView, mu: Integer) -> Iterator[Matrix]:
    """U_mu(x) G(x + mu)^+, and U_mu(x - mu)^+ G(x - mu)^+."""
    link, g, behind = link_along(links, mu).as_factor, g.as_factor, x.backward(mu)
    yield su3_product(link.two_rows(x), g.su3(x.forward(mu)).dagger)
    yield su3_product(g.two_rows(behind), link.su3(behind)).dagger


def hop(x: Site, links: LinksView, field: FieldView, weights: Sums = ()) -> Matrix:
    """Sum over mu of U_mu(x) M(x + mu)^+ + U_mu(x - mu)^+ M(x - mu)^+, for the field M.

    Only a field in SU(3) can have `weights`.
    """

    def factors(mu: Integer) -> Iterator[tuple[Matrix, Matrix]]:
        link, behind = link_along(links, mu), x.backward(mu)
        yield link.su3(x), field.matrix(x.forward(mu)).dagger
        yield link.su3(behind).dagger, field.matrix(behind).dagger

    def add_in_group(mu: Integer, total: Matrix) -> Matrix:
        both = links_around(x, links, field, mu)
        return sum((u * mu.choose(weights) if weights else u for u in both), total)

    if field.kind == SU3:
        return accumulated(x, len(links), add_in_group)
    assert not weights
    return sum_over(x, len(links), factors)
