from minsurf_cli.arrays import Array

LANES: int
PAD: int

_Block = tuple[Array, int, bool, Array, float, Array | None]  # samples, width, wraps, λ_c, α, taps
_Span = tuple[int, int]

def sweep(block: _Block, steps: Array, /) -> None: ...
def measure(block: _Block, rows: _Span, columns: _Span, sums: Array, /) -> None: ...
def dual_step(
    u: Array,
    z: Array,
    q: Array,
    rows: _Span,
    surface: tuple[int, ...],
    periodic: bool,
    alpha: float,
    sigma: float,
    next_sigma: float,
    rho: float,
    /,
) -> None: ...
def divergence(out: Array, z: Array, rows: _Span, /) -> None: ...
def transform_rows(
    roots: Array, samples: Array, spectrum: Array, top: int, inverse: bool, /
) -> None: ...
def solve_panels(
    panels: _Span, roots: Array, gain: Array, pull: Array, spectrum: Array, /, *split: Array
) -> None: ...  # `split` is s's spectrum and the blur, or nothing
def data_step(target: Array, blurred: Array, f: Array, share: float, rho: float, /) -> None: ...
def ssim(first: Array, second: Array, taps: Array, data_range: float, /) -> float: ...
