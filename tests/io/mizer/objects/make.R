# Writes the saved objects of these tests, from invented data, and the biomass that mizer gives.
# Run it in this folder with mizer 3.2.1: Rscript make.R
suppressMessages(library(mizer))

table <- data.frame(
    species = c("Dart", "Grey mull", "\u00c5l [big], \"old\""),
    w_inf = c(60, 900, 8000), w_mat = c(12, 150, 1200), k_vb = c(0.8, 0.4, 0.2),
    beta = c(800, 200, 60), sigma = c(1.6, 1.8, 1.3), R_max = c(1e11, 1e10, 1e9),
    erepro = c(0.1, 0.05, 0.01), biomass_observed = c(3e11, NA, 2e11), biomass_cutoff = c(1, NA, 50))
gears <- data.frame(
    gear = c("trawl", "trawl", "long line"), species = table$species[c(1, 2, 2)],
    sel_func = c("sigmoid_length", "knife_edge", "knife_edge"), l25 = c(8, NA, NA),
    l50 = c(10, NA, NA), knife_edge_size = c(NA, 100, 300), catchability = c(1, 0.5, 0.8),
    yield_observed = c(1e10, 2e10, 3e10))
meets <- matrix(c(0.8, 0.3, 0.2, 0.5, 0.7, 0.1, 0.6, 0.4, 0.9), 3)
new <- function(species = table, gear_params = gears, ...) {
    p <- newMultispeciesParams(species, meets, gear_params = gear_params, no_w = 24,
                               min_w_pp = 1e-8, info_level = 0, ...)
    initial_effort(p)[] <- seq(0.3, 0.6, length.out = length(initial_effort(p)))
    p
}
# With its kernel as an array, mizer sums directly and not by FFT.
direct <- function(p) setPredKernel(p, pred_kernel = getPredKernel(p)[])
biomass <- list()
keep <- function(name, p) {
    sim <- project(direct(p), t_max = 5, progress_bar = FALSE)
    biomass[[name]] <<- c(t(apply(sim@n[c(1, 2, 6), , , drop = FALSE], 1:2, function(n) sum(n * p@w * p@dw))))
    models[[name]] <<- p
}
models <- list()
plain <- new()
keep("plain", plain)
keep("trait", newTraitParams(no_sp = 4, no_w = 40, min_w_pp = 1e-7))
keep("trait_eggs", newTraitParams(no_sp = 3, no_w = 40, min_w_pp = 1e-7, egg_size_scaling = TRUE))
keep("community", newCommunityParams(no_w = 30))
keep("single", newSingleSpeciesParams(no_w = 30))
keep("default_gear", new(gear_params = data.frame()))
p <- plain
gear_params(p) <- gears[0, ]
keep("no_gear", p)
keep("eggs", new(cbind(table, w_min = c(0.001, 0.02, 1.5))))
keep("long_grid", new(max_w = 1e5))
keep("box", new(cbind(table, pred_kernel_type = c("box", "truncated_lognormal", "lognormal"),
                      ppmr_min = 10, ppmr_max = 3e4)))
keep("power_law", new(cbind(table, pred_kernel_type = "power_law", kernel_exp = -0.5,
                            kernel_l_l = 3, kernel_u_l = 4, kernel_l_r = 9, kernel_u_r = 3)))
ramp_pred_kernel <- function(ppmr, beta) pmax(0, 1 - abs(log(ppmr / beta)) / 4)
keep("own_kernel", new(cbind(table, pred_kernel_type = "ramp")))
kernel <- getPredKernel(plain)[] * rep(seq(0.7, 1.3, length.out = 24), each = 3)
keep("matrix", setPredKernel(plain, pred_kernel = kernel))
keep("ricker", setReproduction(new(cbind(table, ricker_b = 1e-11)), RDD = "RickerRDD"))
keep("shepherd", setReproduction(new(cbind(table, sheperd_b = 1e-10, sheperd_c = c(0.7, 1, 1.4))),
                                 RDD = "SheperdRDD"))
keep("constant_rdd", setReproduction(new(cbind(table, constant_reproduction = 1e9)),
                                     RDD = "constantRDD"))
keep("no_rdd", setReproduction(plain, RDD = "noRDD"))
p <- plain
p@resource_dynamics <- "resource_logistic"
keep("logistic", p)
p@resource_dynamics <- "resource_constant"
p@initial_n_pp[] <- 1e11 * p@w_full^-2.05
keep("constant_resource", p)
p@resource_dynamics <- "resource_semichemostat"
keep("resource_above_capacity", p)

wave <- outer(c(0.9, 1, 1.2), 1 + 0.2 * sin(log(plain@w)))
p <- plain
for (slot in c("search_vol", "intake_max", "metab", "mu_b")) slot(p, slot)[] <- slot(p, slot) * wave
p@intake_max[1, ] <- Inf
p@psi[] <- p@psi * 0.9  # so that fish outgrow w_max
p@selectivity[] <- p@selectivity * 0.7
p@ext_encounter[] <- outer(c(1, 2, 0), p@w^0.7) * (wave - 0.9)
p@cc_pp[] <- p@cc_pp * (1 + 0.2 * cos(log(p@w_full)))
p@rr_pp[] <- p@rr_pp * (1 + 0.2 * sin(log(p@w_full)))
keep("arrays", p)
keep("external", new(cbind(table, E_ext = c(1, 0, 3), z_ext = 0.2, k = 0.1)))
p <- new(cbind(table, w_min = c(0.001, 0.02, 1.5)))
p@ext_diffusion[] <- outer(c(1, 0, 3), p@w^1.7)
p@initial_n[1, ] <- 1e8 * p@w^-2  # also above w_max
keep("diffusion", p)
p@use_predation_diffusion <- TRUE
keep("predation_diffusion", p)

effort <- array(c(0.1, 0.5, 0.9, 0, 0.2, 0.4), c(3, 2),
                list(time = 2000:2002, gear = c("long line", "trawl")))
sim <- project(direct(plain), effort = effort, progress_bar = FALSE)
keep("sim_end", setInitialValues(plain, sim))
models$sim_end <- NULL
saveRDS(sim, "sim.rds", compress = "bzip2")

# What must be refused.
myMort <- function(params, ...) mizerMort(params, ...)
myRDD <- function(rdi, ...) rdi / 2
stay <- function(n_other, component, ...) n_other[[component]]
models$own_rate <- setRateFunction(plain, "Mort", "myMort")
models$own_rdd <- setReproduction(plain, RDD = "myRDD")
models$component <- setComponent(plain, "carrion", 1, "stay")
models$own_resource <- models$extension <- models$second_order <- models$fork <- plain
models$own_resource@resource_dynamics <- "plankton_forcing"
models$extension@extensions <- c(mizerMR = "sizespectrum/mizerMR")
models$second_order@second_order_w$bin_average <- TRUE
attr(models$fork, "cc_bb") <- plain@cc_pp
# As in mizer 1, which kept the function itself.
closure <- function(f) `attr<-`(plain, "srr", compiler::cmpfun(`environment<-`(f, .BaseNamespaceEnv)))
models$old_srr <- closure(function(rdi, species_params) return(rdi / (1 + rdi / species_params$r_max)))
models$own_srr <- closure(function(rdi, species_params) return(rdi / (2 + rdi / species_params$r_max)))

clutter <- list(bytes = as.raw(1:5), counts = 1:1000, place = new.env(), text = as.character(1:3))
save(list = c(names(models), "clutter"), envir = list2env(c(models, list(clutter = clutter))),
     file = "models.rda", compress = "xz")
saveRDS(plain, "plain.rds", version = 2)
saveRDS(table, "table.rds")
writeLines(paste(names(biomass), sapply(biomass, function(b) paste(sprintf("%.13g", b), collapse = " "))),
           "biomass.txt")
