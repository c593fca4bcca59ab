"""The Faddeev-Popov operator: M w is half the change of Delta_F under G = 1 + w.

2 M w = [w(x) X_F(x) - sum_mu (U_mu(x) w(x + mu) + U_mu(x - mu)^+ w(x - mu))], which on unit links
makes M minus the Laplacian.
"""

from lqcd_mpi.lattice.site import FieldView, LinksView, Site, accumulated, link_along
from lqcd_mpi.simd.vector import Integer
from lqcd_mpi.su3.matrix import Algebra, Matrix, sum_of_products


def change_of_divergence(x: Site, links: LinksView, field: FieldView) -> Algebra:
    """2 M w, inside a kernel."""

    def add(mu: Integer, totals: list[Matrix]) -> list[Matrix]:
        (x_f, hops), link, behind = totals, link_along(links, mu), x.backward(mu)
        for u, y in ((link.su3(x), x.forward(mu)), (link.su3(behind).dagger, behind)):
            x_f, hops = x_f + u, sum_of_products([(u, field.algebra(y).matrix())], hops)
        return [x_f, hops]

    x_f, hops = accumulated(x, len(links), add, count=2)
    return sum_of_products([(field.algebra(x).matrix(), x_f)], -hops).algebra()
