# Builds each written folder that is named, and saves the object and 20 years of its biomass.
for (folder in commandArgs(TRUE)) {
    options(warn = 2)
    params <- source(file.path(folder, "model.R"), chdir = TRUE)$value
    saveRDS(params, file.path(folder, "params.rds"))
    # With its kernel as an array, mizer sums directly and not by FFT.
    direct <- setPredKernel(params, pred_kernel = getPredKernel(params))
    sim <- project(direct, t_max = 20, dt = getMetadata(params)$dt, progress_bar = FALSE)
    biomass <- apply(N(sim), 1:2, function(n) sum(n * w(params) * dw(params)))
    writeLines(sprintf("%.17g", t(biomass)), file.path(folder, "biomass.txt"))
}
