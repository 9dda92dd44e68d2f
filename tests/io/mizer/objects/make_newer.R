# Writes objects of mizer 3.3, from invented data, and the biomass that it gives in each year.
# Run it in this folder with mizer 3.2.1.9005, which is to become 3.3: Rscript make_newer.R
suppressMessages(library(mizer))
`%||%` <- function(x, y) if (is.null(x)) y else x  # which R has from 4.4 on

table <- data.frame(
    species = c("Dart", "Mull"), w_inf = c(60, 4000), w_mat = c(12, 700), k_vb = c(0.8, 0.3),
    beta = c(800, 100), R_max = c(1e11, 1e9), a = c(0.008, 0.012), b = c(3.1, 2.9),
    biomass_observed = c(3e11, 1e11))
gears <- data.frame(
    gear = c("trawl", "trawl", "line"), species = c("Dart", "Mull", "Mull"),
    sel_func = "knife_edge_length", knife_edge_length = c(11, 30, 45),
    yield_observed = c(1e10, 4e9, NA))
new <- function(species = table) {
    p <- newMultispeciesParams(species, gear_params = gears, no_w = 20, min_w_pp = 1e-8,
                               info_level = 0)
    initial_effort(p) <- c(trawl = 0.3, line = 0.2)
    p
}
# With its kernel as an array, mizer sums directly and not by FFT.
direct <- function(p) setPredKernel(p, pred_kernel = pred_kernel(p)[])
models <- biomass <- list()
keep <- function(name, p, ...) {
    sim <- project(direct(p), progress_bar = FALSE, ...)
    biomass[[name]] <<- c(apply(sim@n, 2:1, function(n) sum(n * p@w * p@dw)))
    models[[name]] <<- p
    invisible(sim)
}

plain <- new()
keep("steady", steady(plain, progress_bar = FALSE), t_max = 3)
mixture <- table
mixture$pred_kernel_type <- "gaussian_mixture"
mixture$kernel_p <- list(c(0.7, 0.3), 1)
mixture$kernel_mean <- list(c(4, 8), 5)
mixture$kernel_sd <- list(c(1, 1.5), 2)
keep("mixture", new(mixture), t_max = 3)
keep("scaling", newTraitParams(no_sp = 2, no_w = 21, min_w_max = 10, max_w_max = 100,
                               perfect_scaling = TRUE), t_max = 3)
moved <- models$scaling
initialN(moved) <- initialN(moved) * c(0.9, 1.1)
keep("scaling_moved", moved, t_max = 3)

effort <- array(c(0.1, 0.5, 0.9, 0.7, 0, 0.2, 0.4, 0.6), c(4, 2),
                list(time = 2000:2003, gear = c("line", "trawl")))
models$run <- keep("run", plain, effort = effort, dt = 0.05)
models$run@effort[4, "line"] <- NA
models$other_method <- project(plain, t_max = 1, method = "tr_bdf2", progress_bar = FALSE)
models$noted <- models$numbered <- plain
attr(models$noted, "author") <- "A. Person"
attr(models$noted, "made") <- as.Date("2020-01-01")
attr(models$numbered, "fit") <- 0.3
models$both_yields <- plain
models$both_yields@species_params$yield_observed <- c(1e10, 7e9)

save(list = names(models), envir = list2env(models), file = "newer.rda", compress = "xz")
writeLines(paste(names(biomass), sapply(biomass, function(x) paste(sprintf("%.17g", x), collapse = " "))),
           "newer.txt")
