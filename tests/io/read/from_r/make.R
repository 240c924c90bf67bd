# Writes the files in this folder. Needs the package haven.
d <- data.frame(hb_pre = c(1.5, 2.5, 0.5, 8, 3), hb_post = c(2, 1, 7, 4, 2.5))
saveRDS(d, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(cbind(d, d + 1), "repeated.rds")

scaled <- d
scaled$hb_pre <- scale(d$hb_pre, center = 0, scale = 1)
saveRDS(scaled, "matrix_columns.rds")

bytes <- as.raw(0:255)
twice <- function(x) 2 * x
save(bytes, d, twice, file = "workspace.RData")

d$hb_pre <- haven::labelled_spss(d$hb_pre, na_values = 8)
d$hb_post <- haven::labelled_spss(d$hb_post, na_range = c(6, Inf))
saveRDS(d, "haven.rds")
