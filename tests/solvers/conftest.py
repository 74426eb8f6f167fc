import numpy as np
import pytest


@pytest.fixture(scope="session")
def conic_minimiser():
    """The model written out as sparse matrices for cvxpy. It shares no code with minsurf."""
    import cvxpy as cp
    from scipy import ndimage, signal, sparse

    def difference(size, periodic):
        matrix = np.roll(np.eye(size), 1, axis=1) - np.eye(size)
        matrix[-1] *= periodic
        return sparse.csr_array(matrix)

    def minimise(f, lam, alpha, kernel=None, periodic=False, mask=None, mix=None):
        """f is (height, width, channels); `mix` takes channels to those of the surface."""
        height, width, channels = f.shape
        kernel = np.ones((1, 1)) if kernel is None else kernel / kernel.sum()
        extra = (0, 0) if periodic else np.subtract(kernel.shape, 1)
        rows, columns = height + extra[0], width + extra[1]
        impulses = np.eye(rows * columns).reshape(-1, rows, columns)
        if periodic:
            blurred = ndimage.convolve(impulses, kernel[None], mode="grid-wrap")
        else:
            blurred = [signal.convolve2d(impulse, kernel, "valid") for impulse in impulses]
        seen = np.ones(height * width, bool) if mask is None else ~mask.ravel()
        blur = sparse.csr_array(np.reshape(blurred, (rows * columns, -1)).T[seen])

        u = cp.Variable((rows * columns, channels))
        surface = u if mix is None else u @ mix.T
        down = sparse.kron(difference(rows, periodic), sparse.eye_array(columns))
        right = sparse.kron(sparse.eye_array(rows), difference(columns, periodic))
        lift = np.full((rows * columns, 1), np.sqrt(alpha))
        area = cp.sum(cp.norm(cp.hstack([down @ surface, right @ surface, lift]), axis=1))
        misfit = cp.sum_squares(blur @ u - f.reshape(-1, channels)[seen])
        problem = cp.Problem(cp.Minimize(lam / 2 * misfit + area))
        problem.solve(solver="CLARABEL", canon_backend="SCIPY")
        top, left = extra[0] // 2, extra[1] // 2
        image = u.value.reshape(rows, columns, channels)
        return image[top : top + height, left : left + width], problem.value

    return minimise
