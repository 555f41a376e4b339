"""A fit's factors, as tables. Scores have unit variance."""

import numpy as np
import pandas as pd

from tuner.multiview.arrays import moments, standardised
from tuner.multiview.fitting import Fit
from tuner.multiview.latent.explanation import Explanation

_FACTORS_A_BLOCK = 20


def factor_tables(fit: Fit, samples: pd.Index) -> dict[str, pd.DataFrame]:
    """A factor is named for the one view in which it is active, or else "shared".

    There is a table of sizes only if some were taken out.
    """
    layout, encoding = fit.data.layout, fit.model.encoding
    if fit.explanation:
        factors = fit.explanation
        homes = [int(row.argmax()) if np.count_nonzero(row) == 1 else None for row in factors.shares]
    else:
        factors, homes = _convex_blocks(fit)
    titles = ["shared" if home is None else layout.names[home] for home in homes]
    names = [f"{title} {titles[:index].count(title) + 1}" for index, title in enumerate(titles)]
    blocks = ["shared" if home is None else "specific" for home in homes]
    columns = [encoding.modelled[source] for source in layout.source]
    levels = ["" if each is None else str(each) for each in encoding.matrix_levels]
    rows = pd.MultiIndex.from_arrays(
        [[c.view for c in columns], [c.name for c in columns], levels], names=["view", "column", "level"]
    )
    samples = samples.set_names("sample") if samples.nlevels == 1 else samples
    sizes = {each.view: each.sizes for each in fit.size_factors}
    return {
        "scores": pd.DataFrame(factors.scores, samples, names),
        **({"sizes": pd.DataFrame(sizes, samples)} if sizes else {}),
        "loadings": pd.DataFrame(factors.loadings, rows, names),
        "variance": pd.DataFrame(
            factors.shares,
            pd.MultiIndex.from_arrays([names, blocks], names=["factor", "block"]),
            layout.names,
        ),
    }


def _convex_blocks(fit: Fit) -> tuple[Explanation, list[int | None]]:
    """The leading factors of each block, and its view. Loadings of labels are in log-odds.

    A share is that of the view's observed, standardised cells which a regression on the factor alone explains.
    """
    layout, n_samples = fit.data.layout, len(fit.data.values)
    homes, scores, loadings = [], [np.zeros((0, n_samples))], [np.zeros((len(layout.view), 0))]
    for view, (left, right) in fit.convex.factors.items():
        left, right = left[:, :_FACTORS_A_BLOCK], right[:_FACTORS_A_BLOCK]
        lengths = np.sqrt(np.einsum("ij,ij->i", right, right))
        size = lengths / n_samples**0.5 * np.sign(left[np.abs(left).argmax(axis=0), range(len(right))])
        homes += [view] * len(right)
        scores.append(right / size[:, None])
        loadings.append(left * size)

    values, z = fit.scaled.values, np.vstack(scores)
    y, narrow = standardised(values, *moments(values)), z.astype(np.float32)
    explained = np.square(narrow @ y, dtype=float) / np.maximum(np.square(narrow) @ fit.data.observed, 1e-12)
    shares = [
        explained[:, view].sum(axis=1) / max(np.square(y[:, view]).sum(dtype=float), 1e-12)
        for view in layout.slices
    ]
    return Explanation(z.T, np.hstack(loadings), np.column_stack(shares)), homes
