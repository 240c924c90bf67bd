# Times one R solver. Arguments: its name, a folder that holds S, p, lambda1 and the tolerance.
arguments <- commandArgs(trailingOnly = TRUE)
folder <- arguments[2]
p <- as.integer(arguments[3])
lambda <- as.numeric(arguments[4])
tol <- as.numeric(arguments[5])
S <- matrix(readBin(file.path(folder, "S"), "double", p * p), p)
suppressMessages(library(arguments[1], character.only = TRUE))

solver <- switch(arguments[1],
  glasso = function() glasso(S, lambda, thr = tol)$wi,
  glassoFast = function() glassoFast(S, lambda, thr = tol)$wi,
  huge = function() as.matrix(huge.glasso(S, lambda, scr = FALSE, verbose = FALSE)$icov[[1]])
)
bytes <- function(field) {
  if (!file.exists("/proc/self/status")) return(NaN)
  1024 * as.numeric(gsub("\\D", "", grep(field, readLines("/proc/self/status"), value = TRUE)))
}

before <- bytes("VmRSS")
times <- c()
while (sum(times) < 0.5 && length(times) < 20) {
  began <- Sys.time()
  precision <- solver()
  times <- c(times, as.numeric(Sys.time() - began, units = "secs"))
}
writeBin(c(min(times), bytes("VmHWM") - before, precision), file.path(folder, "answer"))
