"""The quark's operator as a dense matrix, in plain numpy and in another basis than ours."""

import itertools

import numpy as np

from reference import at, dagger, link

_PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])
GAMMAS = np.array([*(np.kron(_PAULI[1], s) for s in _PAULI), np.kron(_PAULI[2], np.eye(2))])
GAMMA_5 = GAMMAS[0] @ GAMMAS[1] @ GAMMAS[2] @ GAMMAS[3]


def leaves(links, mu, nu):
    """The sum of the four plaquettes that start at each site, by walking round them."""
    total = 0
    for turn in range(4):
        path, product, place = [(mu, 1), (nu, 1), (mu, -1), (nu, -1)] * 2, np.eye(3), links
        for axis, sign in path[turn : turn + 4]:
            later = at(place, axis, sign)
            product = product @ (link(place, axis) if sign > 0 else dagger(link(later, axis)))
            place = later
        total = total + product
    return total


def dirac(links, kappa, csw, twist=(0, 0, 0, 1), gammas=GAMMAS):
    """M as [site, spin, colour] twice. The phases are on the links that cross the boundary."""
    shape, volume = links.shape[:4], np.prod(links.shape[:4])
    sites, m = np.arange(volume), np.zeros((volume, 4, 3, volume, 4, 3), complex)

    def add(rows, columns, spins, colours):
        m[rows, :, :, columns] += np.einsum("ab,xij->xaibj", spins, colours.reshape(-1, 3, 3))

    for mu, nu in itertools.combinations(range(4), 2):
        q = leaves(links, mu, nu)
        add(sites, sites, gammas[mu] @ gammas[nu], -kappa * csw * (q - dagger(q)) / 8)
    for mu, gamma in enumerate(gammas):
        ahead, u = at(sites.reshape(shape), mu, 1).ravel(), link(links, mu).astype(complex)
        np.moveaxis(u, 3 - mu, 0)[-1] *= np.exp(1j * np.pi * twist[mu])
        add(sites, ahead, np.eye(4) - gamma, -kappa * u)
        add(ahead, sites, np.eye(4) + gamma, -kappa * dagger(u))
    return np.eye(12 * volume) + m.reshape(12 * volume, -1)


def pion(links, kappa, csw, twist=(0, 0, 0, 1)):
    matrix = dirac(links, kappa, csw, twist)
    columns = np.linalg.solve(matrix, np.eye(len(matrix), 12))
    return (abs(columns) ** 2).reshape(len(links), -1).sum(axis=1)


def from_wave(links, kappa, csw, p):
    """exp(-i p x) sum_y S(x, y) exp(i p y), as [site][12][12], with the boundaries that p needs."""
    shape = links.shape[:4]
    wave = np.exp(1j * np.tensordot(p[::-1], np.indices(shape), 1)).reshape(-1, 1, 1)
    matrix = dirac(links, kappa, csw, p * shape[::-1] / np.pi) / (2 * kappa)
    return np.linalg.solve(matrix, (wave * np.eye(12)).reshape(-1, 12)).reshape(-1, 12, 12) / wave


def renormalisation(ensemble, kappa, csw, p_in, p_out):
    """The Z's of a list of configurations, as the manual defines them."""
    is_exceptional, gamma_5 = np.array_equal(p_in, p_out), np.kron(GAMMA_5, np.eye(3))
    incoming, outgoing = (
        np.concatenate([from_wave(u, kappa, csw, p) for u in ensemble]) for p in (p_in, p_out)
    )

    def mean(matrices):
        return np.einsum("xaibi->ab", matrices.reshape(-1, 4, 3, 4, 3)) / (3 * len(matrices))

    def vertex(gamma):
        returning = gamma_5 @ dagger(outgoing) @ gamma_5
        green = mean(returning @ np.kron(gamma, np.eye(3)) @ incoming)
        return np.linalg.inv(mean(returning)) @ green @ np.linalg.inv(mean(incoming))

    def projected(*gammas):
        return np.mean([np.trace(dagger(x) @ vertex(x)).real / 4 for x in gammas])

    legs = (np.sin(p_in), incoming), (np.sin(p_out), outgoing)
    traces = [np.trace(np.tensordot(k, GAMMAS, 1) @ np.linalg.inv(mean(s))).imag for k, s in legs]
    z_q = sum(traces) / (4 * sum(k @ k for k, _ in legs))
    axes = np.linalg.svd([np.sin(p_in) - (0 if is_exceptional else np.sin(p_out))])[2]
    vectors = np.tensordot(axes[1:] if is_exceptional else axes[:1], GAMMAS, 1)
    tensors = [a @ b for a, b in itertools.combinations(GAMMAS, 2)]
    kinds = {"S": [np.eye(4)], "P": [GAMMA_5], "V": vectors, "A": vectors @ GAMMA_5, "T": tensors}
    return {"Z_q": z_q} | {f"Z_{name}": z_q / projected(*own) for name, own in kinds.items()}
