# Writes saved objects of mizer's extensions, from invented data, and the biomass that they give.
# Run it in this folder with mizer 3.2.1, therMizer 1.0.0, mizerMR 0.3.1.1 and mizerStarvation.
suppressMessages(library(mizer))

table <- data.frame(
    species = c("Dart", "Mull", "Ling"), w_inf = c(60, 900, 8000), w_mat = c(12, 150, 1200),
    k_vb = c(0.8, 0.4, 0.2), beta = c(800, 200, 60), sigma = c(1.6, 1.8, 1.3),
    R_max = c(1e11, 1e10, 1e9), erepro = c(0.1, 0.05, 0.01))
plain <- newMultispeciesParams(table, no_w = 24, min_w_pp = 1e-8, info_level = 0)
models <- biomass <- list()

# With its kernel as an array, mizer sums directly. therMizer's predation then fails, so mizer's
# own is given therMizer's factor.
summed <- function(params, t, ...) {
    params@search_vol <- params@search_vol * therMizer::scaled_temp_effect(params, t)
    mizerPredRate(params, t = t, ...)
}
direct <- function(p) {
    # mizerStarvation of 2021 does not register itself, as mizer now asks.
    if ("mizerStarvation" %in% names(p@extensions)) p@extensions <- character()
    kernel <- getPredKernel(p)
    p@pred_kernel <- structure(array(kernel, dim(kernel), dimnames(kernel)), comment = "set")
    if (p@rates_funcs$PredRate == "therMizerPredRate") p@rates_funcs$PredRate <- "summed"
    p
}
keep <- function(name, p) {
    sim <- project(direct(p), t_start = 2000, t_max = 4, dt = 1 / 8, progress_bar = FALSE)
    biomass[[name]] <<- c(t(apply(sim@n, 1:2, function(n) sum(n * p@w * p@dw))))
    sim@params <- models[[name]] <<- p
    invisible(sim)
}

suppressMessages(library(therMizer))
years <- as.character(2000:2004)
series <- setNames(c(12, 14, 17, 11, 13), years)
layers <- array(c(series, series / 2), c(5, 2), list(time = years, realm = c("top", "deep")))
share <- array(0, c(2, 3, 24), list(realm = c("top", "deep"), sp = table$species, w = plain@w))
share[1, , ] <- outer(c(1, 0.5, 0.25), (24:1) / 32)
share[2, , ] <- 1 - share[1, , ]
exposure <- array(c(1, 0.5, 0.9, 1, 0.7, 0.8), c(2, 3), dimnames(share)[1:2])
food <- log10(outer(c(0.8, 1.2, 0.5, 1, 0.9), 1e11 * plain@w_full^-2.05 * plain@dw_full))
dimnames(food) <- list(time = years, w = plain@w_full)
warm <- function(...) upgradeTherParams(plain, c(4, 2, -1), c(16, 20, 18.55), ...)
keep("series", warm(series))
keep("search_only", warm(layers, metabolism_effect = FALSE))
keep("metabolism_only", warm(layers, aerobic_effect = FALSE))
keep("food_only", warm(layers, food, aerobic_effect = FALSE, metabolism_effect = FALSE))
models$realms_sim <- keep("realms", warm(layers, NULL, share, exposure))
keep("food", warm(layers, food, share))
models$half <- models$stale <- models$external <- models$series
models$half@rates_funcs$PredRate <- "mizerPredRate"
models$stale@species_params$temp_max[2] <- 25
models$external@ext_encounter[] <- 1

suppressMessages(library(mizerStarvation))
hungry <- plain
hungry@cc_pp[] <- hungry@initial_n_pp[] <- plain@cc_pp / 12
keep("starving", setStarvation(hungry, c(10, 3, 5)))

suppressMessages(library(mizerMR))
resources <- data.frame(
    resource = c("plankton", "sea bed"), kappa = c(1e11, 3e10), lambda = c(2.05, 1.9),
    r_pp = c(4, 1), w_min = c(1e-8, 1e-3), w_max = c(1, 50))
eats <- matrix(c(1, 0.5, 0.2, 0, 0.6, 0.9), 3, dimnames = list(sp = table$species, resource = resources$resource))
several <- setMultipleResources(plain, resources, eats)
models$resources_sim <- keep("resources", several)
models$logistic <- several
models$logistic@other_params$MR$resource_params$dynamics[2] <- "resource_logistic"

save(list = names(models), envir = list2env(models), file = "extensions.rda", compress = "xz")
writeLines(paste(names(biomass), sapply(biomass, function(b) paste(sprintf("%.13g", b), collapse = " "))),
           "extensions.txt")
