"""Whether the data suit a test that rests on the Gaussian likelihood."""

from pdrcon.base.errors import warn
from pdrcon.data.diagnose import has_heavy_tails
from pdrcon.data.paired import PairedData, as_data, sample_size


def gaussian_sample_size(data: PairedData, purpose: str) -> int:
    """Return n for a test that rests on the Gaussian likelihood."""
    if (data := as_data(data)).ranks:
        warn(
            f"{purpose} assumes a sample covariance. On rank correlations it is only a rough guide."
        )
    elif has_heavy_tails(data):
        warn(
            f"{purpose} assumes normal data, but these have heavy tails or outliers, so its "
            "p-values are too small. Transform the variables, or use swap_test, "
            'or wald_table with errors="robust" (--errors).'
        )
    return sample_size(data.n, purpose)
