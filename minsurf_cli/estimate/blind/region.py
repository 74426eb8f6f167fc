"""A part of the image, made ready for the estimate."""

from dataclasses import replace

import numpy as np
from scipy import fft, ndimage

from minsurf_cli.arrays import Array
from minsurf_cli.records import frozen

_CELL = 4  # pixels; edges are counted on means of this side, which noise hardly reaches
_ANTIALIAS = 0.35  # the Gaussian width that a reduced image is given, in its own pixels
_PAPER = 45  # pixels; any window of this side shows some of the backdrop
_FEW_SHAPES = 0.22  # their variance, over that of the detail
_LEAST_KURTOSIS = 2.4  # of the gradient's length; a Gaussian random field has 2
_LEAST_SKEWNESS = 0.25
_GAMMA, _TOE = 2.2, 0.1


@frozen(eq=False)
class Region:
    """A grey picture whose contrast is about 1, whatever the file's own scale."""

    grey: Array
    trusted: Array  # false near holes and clipped pixels, where `grey` is only a guess
    noise: float  # standard deviation
    contrast: float  # grey levels in one unit of `grey`
    is_ink: bool = False  # `grey` is 0 on a backdrop that fills most of the sharp scene

    @property
    def strength(self) -> float:
        """How much it has of edges, in every direction."""
        return float(_strength(_edge_tensor(self.grey, self.trusted).sum(axis=(1, 2))))

    @property
    def is_fine_pattern(self) -> bool:
        """Whether, like a page of print, it has next to no large shapes."""
        blobs = ndimage.uniform_filter(self.grey, _PAPER // 2)
        shapes = blobs - ndimage.uniform_filter(blobs, _PAPER)
        return bool(shapes.var() < _FEW_SHAPES * ((self.grey - blobs).var() - self.noise**2))

    @property
    def is_billowy(self) -> bool:
        """Whether, like a cloud, it has no edges that stand out, and no marks on a backdrop."""
        squares = np.square(_cell_gradient(self.grey)).sum(axis=0)
        has_edges = np.square(squares).mean() > _LEAST_KURTOSIS * squares.mean() ** 2
        return not has_edges and abs(_skewness(self.grey)) < _LEAST_SKEWNESS

    def in_linear_light(self) -> "Region":
        """With a camera's usual tone curve undone. The blur happened before that curve."""
        light = (self.grey.clip(0, 1.5) + _TOE) ** _GAMMA / (1 + _TOE) ** _GAMMA
        return Region(light, self.trusted, 1.3 * self.noise, self.contrast)

    def as_ink(self) -> "Region":
        """As marks on a plain backdrop: print on paper, or bright specks on a dark field."""
        smooth = ndimage.uniform_filter(self.grey, 3)
        sign = 1 if _skewness(smooth) > 0 else -1
        backdrop = ndimage.uniform_filter(ndimage.grey_opening(sign * smooth, _PAPER), _PAPER)
        ink = sign * self.grey - backdrop - self.noise
        unit = max(float(np.percentile(ink[::2, ::2], 99.5)), 0.05)
        return Region(ink / unit, self.trusted, self.noise / unit, self.contrast * unit, True)

    def reduced(self, scale: float) -> "Region":
        if scale == 1:
            return self
        rows, columns = (max(round(size * scale), 2) for size in self.grey.shape)
        spectrum = fft.dctn(self.grey, norm="forward")[:rows, :columns]
        down, across = (
            np.exp(-0.5 * (1 - scale**2) * (np.pi * _ANTIALIAS * np.arange(n) / n) ** 2)
            for n in spectrum.shape
        )
        grey = fft.idctn(spectrum * np.outer(down, across).astype(np.float32), norm="forward")
        nearest = (
            ((np.arange(new) + 0.5) * old / new).astype(int)
            for new, old in zip(grey.shape, self.grey.shape, strict=True)
        )
        return replace(
            self, grey=grey, trusted=self.trusted[np.ix_(*nearest)], noise=self.noise * scale
        )

    def best_part(self, side: int) -> "Region":
        """The window of about `side`² pixels that has the most edges."""
        shape = window_shape(self.grey.shape, side)
        if shape == self.grey.shape:
            return self
        cells = [size // _CELL for size in shape]
        sums = _edge_tensor(self.grey, self.trusted).cumsum(axis=1).cumsum(axis=2)
        sums = np.pad(sums, [(0, 0), (1, 0), (1, 0)])
        sums = sums[:, cells[0] :] - sums[:, : -cells[0]]
        strength = _strength(sums[..., cells[1] :] - sums[..., : -cells[1]])
        top, left = (_CELL * int(i) for i in np.unravel_index(strength.argmax(), strength.shape))
        window = slice(top, top + shape[0]), slice(left, left + shape[1])
        return replace(self, grey=self.grey[window], trusted=self.trusted[window])


def window_shape(size: tuple[int, ...], side: int) -> tuple[int, int]:
    """Square if the image allows, and longer along a strip."""
    height, width = size
    return min(height, max(side, side**2 // width)), min(width, max(side, side**2 // height))


def _skewness(grey: Array) -> float:
    """Of the detail: positive for bright marks on a dark backdrop, negative for print."""
    detail = grey - ndimage.uniform_filter(grey, _PAPER)
    squares = np.square(detail)
    return float((squares * detail).mean() / (squares.mean() ** 1.5 + 1e-12))


def _cell_gradient(grey: Array) -> Array:
    rows, columns = (size // _CELL for size in grey.shape)
    cells = grey[: rows * _CELL, : columns * _CELL].reshape(rows, _CELL, -1).sum(axis=1)
    return np.array(np.gradient(cells.reshape(rows, columns, _CELL).sum(axis=2, dtype=float)))


def _edge_tensor(grey: Array, trusted: Array) -> Array:
    """The three entries of the structure tensor in each cell, growing as the edge's height."""
    down, right = _cell_gradient(grey)
    weight = trusted[_CELL // 2 :: _CELL, _CELL // 2 :: _CELL][: len(down), : down.shape[1]]
    weight = weight / (np.hypot(down, right) + 0.05 * _CELL**2)
    return np.array([down * down, right * right, down * right]) * weight


def _strength(tensor: Array) -> Array:
    """Large only if edges run in more than one direction: one edge shows no blur along itself."""
    return np.sqrt(np.maximum(tensor[0] * tensor[1] - tensor[2] ** 2, 0))
