# Edits some of the saved objects in mizer, and writes each species' biomass after 5 years.
# Run it in this folder with mizer 3.2.1: Rscript make_edits.R
suppressMessages(library(mizer))
load("models.rda")

biomass <- list()
keep <- function(name, p) {
    # With its kernel as an array, mizer sums directly and not by FFT.
    p <- setPredKernel(p, pred_kernel = getPredKernel(p)[])
    n <- finalN(project(p, t_max = 5, progress_bar = FALSE))
    biomass[[name]] <<- c(n %*% (p@w * p@dw))
}
keep("without_middle", removeSpecies(arrays, "Grey mull"))
keep("without_largest", removeSpecies(arrays, arrays@species_params$species[3]))
keep("without_first_of_matrix", removeSpecies(matrix, "Dart"))

# A changed trait has mizer work out all its arrays again, but for those with a comment.
p <- arrays
for (slot in c("search_vol", "intake_max", "metab", "mu_b", "selectivity", "ext_encounter",
               "cc_pp", "rr_pp"))
    comment(slot(p, slot)) <- "stored"
later <- p
species_params(later)$w_mat[2] <- 250
keep("later_maturity", later)
comment(p@psi) <- comment(p@maturity) <- "stored"
comment(p@metab) <- NULL
species_params(p)$ks[1] <- 3
keep("metabolism", p)
# This way, the traits that were derived from w_mat follow it too.
given_species_params(plain)$w_mat[2] <- 250
keep("derived_again", plain)

writeLines(paste(names(biomass), sapply(biomass, function(b) paste(sprintf("%.13g", b), collapse = " "))),
           "edits.txt")
