# Draws one problem, and writes the truth and the peers' graphs. Arguments: a folder, the family,
# p, n, whether both sides have the same graph, and a seed.
arguments <- commandArgs(trailingOnly = TRUE)
family <- arguments[2]
p <- as.integer(arguments[3])
n <- as.integer(arguments[4])
set.seed(as.integer(arguments[6]))
suppressMessages({
  library(huge)
  library(BDgraph)
})
keep <- function(name, values) writeBin(as.numeric(values), file.path(arguments[1], name))

precision <- function(size) {
  if (family == "G-Wishart") {
    model <- bdgraph.sim(p = size, n = 10, graph = "random", prob = 3 / size, vis = FALSE)
    return(model$K * (unclass(model$G) + diag(size)))
  }
  model <- huge.generator(n = 10, d = size, graph = family, verbose = FALSE)
  model$omega * (as.matrix(model$theta) + diag(size))
}
if (arguments[5] == "True") {
  K <- kronecker(diag(2), precision(p / 2))
} else {
  order <- sample(p)
  K <- precision(p)[order, order]
}
X <- matrix(rnorm(n * p), n) %*% chol(solve(K))
keep("X", t(X))
keep("truth", K != 0)

sampled <- bdgraph.mpl(X, verbose = FALSE, cores = 1)
keep("bdgraph.mpl", plinks(sampled) > 0.5)
keep("EBICglasso", suppressWarnings(qgraph::EBICglasso(cor(X), n, verbose = FALSE)) != 0)
