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

X <- cbind(hb_pre = c(1.5, 2.5, 0.5, 8, 3), hb_post = c(2, 1, 7, 4, 2.5))
study <- list(title = "A study", parts = list(values = as.data.frame(X)))
save(study, file = "list.rda")
saveRDS(ts(X, start = 2020, frequency = 12), "series.rds")
saveRDS(as.table(2 * X), "counts.rds")
saveRDS(array(as.character(X), dim(X), dimnames(X)), "text.rds")
sites <- data.frame(id = as.character(c(1, 2, 100000, 4, 5)), X)
sites$site <- as.character(c(1, 1, NA, 2, 2))
sites$ward <- addNA(factor(c("a", "a", NA, "b", "b")))
saveRDS(sites, "sites.rds")
