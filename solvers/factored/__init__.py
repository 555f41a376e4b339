"""The convex model for sparse entries, with every block kept as a product UVᵀ.

‖X‖_* is the least ½(‖U‖² + ‖V‖²) over X = UVᵀ, so alternating ridge regressions minimise the convex objective, and a
pass costs entries × rank. A stationary point is optimal once the gradient G has ‖G‖₂ ≤ λ; until then, G's leading
singular vectors join the factors. See Hastie, Mazumder, Lee and Zadeh, "Matrix Completion and Low-Rank SVD via Fast
Alternating Least Squares" (2015), and for side tables Bouchard, Yin and Guo, "Convex Collective Matrix
Factorization" (2013).
"""
