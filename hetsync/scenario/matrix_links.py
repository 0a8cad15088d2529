"""The links that an adjacency or Laplacian matrix states."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from hetsync.readers.contents import EdgeList, GraphMatrix
from hetsync.readers.messages import refusal, sized
from hetsync.scenario.network import LinkOptions, check_size
from protocols.arrays import Mask

_PRINTING = 1e-3
"""How far from zero, relatively, the row sum of a Laplacian printed to a few digits may be."""


def links_of_matrix(matrix: GraphMatrix, options: LinkOptions) -> EdgeList:
    """A link for each entry that is not zero; of a symmetric matrix, for one triangle only."""
    rows = _sparse_rows(matrix)
    is_symmetric = options.merge is None and not (rows != rows.T).nnz
    cells = sparse.triu(rows) if is_symmetric else rows.tocoo()
    links = EdgeList(
        where=matrix.where,
        agents=rows.shape[0],
        first=cells.row,
        second=cells.col,
        weights=cells.data,
        labels=matrix.labels,
        one_way=np.full(cells.nnz, not is_symmetric),
        needs_reverse=True,
    )
    _check_cells(links, ~np.isfinite(links.weights), "Every entry must be a finite number.")
    if matrix.layout == "laplacian":
        links = _laplacian_links(links, rows, options)
    cure = "Weights cannot be negative. A Laplacian goes in graph.laplacian."
    _check_cells(links, links.weights < 0, cure)
    # In a directed graph the column sends, and the row hears.
    return links.reversed() if options.directed else links


def _sparse_rows(matrix: GraphMatrix) -> sparse.csr_array:
    where, values = matrix.where, matrix.values
    if values.ndim != 2 or values.shape[0] != values.shape[1]:
        cure = "A list of links goes in graph.edges. So does a two-mode network."
        raise refusal(f"{where} must be a square matrix, N×N, but is {sized(values.shape)}.", cure)
    if values.dtype.kind not in "biuf":
        raise refusal(f"{where} must hold real numbers, not {values.dtype}.")
    entries = values.nnz if sparse.issparse(values) else np.count_nonzero(values)
    check_size(where, values.shape[0], max(0, entries - values.shape[0]) // 2)
    rows = sparse.csr_array(values.astype(np.float64))
    rows.sum_duplicates()
    rows.eliminate_zeros()
    return rows


def _laplacian_links(cells: EdgeList, rows: sparse.csr_array, options: LinkOptions) -> EdgeList:
    links = cells.subset(cells.first != cells.second)
    cure = (
        "Off its diagonal a Laplacian holds minus the weights, and weights cannot be negative. "
        "An adjacency matrix goes in graph.adjacency."
    )
    _check_cells(links, links.weights > 0, cure)
    sums, allowed = rows.sum(axis=1), _PRINTING * abs(rows.diagonal())
    unbalanced = abs(sums) > allowed
    # Transposed, the diagonal may count the links that leave, as in NetworkX, or those that arrive.
    do_columns_balance = (abs(rows.sum(axis=0)) <= allowed).all()
    if unbalanced.any() and not (options.transpose and do_columns_balance):
        k = unbalanced.argmax()
        cure = "Each row of a Laplacian sums to 0."
        if do_columns_balance:
            cure += " Its columns do, so set graph.directed = true and graph.transpose = true."
        raise refusal(f"{cells.where}: row {k} sums to {sums[k]:g}, counting rows from 0.", cure)
    return replace(links, weights=-links.weights)


def _check_cells(cells: EdgeList, wrong: Mask, cure: str) -> None:
    if wrong.any():
        k = wrong.argmax()
        place = f"{cells.where}: row {cells.first[k]}, column {cells.second[k]} (from 0)"
        raise refusal(f"{place} is {cells.weights[k]:g}.", cure)
