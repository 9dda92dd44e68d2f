# Builds a MizerParams from the CSV files beside it, which xsizespec's write_mizer wrote.
# This script is the same for every model, and was tested with mizer 3.2.1.
#
#     params <- source("for_r/model.R", chdir = TRUE)$value
#     sim <- project(params, t_max = 20, dt = getMetadata(params)$dt)
library(mizer)

local({
    # The files follow the formulas of mizer's first edition of defaults.
    use_edition <- function(edition) suppressMessages(defaults_edition(edition))
    your_edition <- defaults_edition()
    on.exit(use_edition(your_edition))
    use_edition(1)

    # A file as a matrix of text. read.csv() would alter names such as NA, or with line breaks.
    read_cells <- function(name) {
        file <- paste0(name, ".csv")
        text <- rawToChar(readBin(file, "raw", file.size(file)))
        found <- gregexpr('(("[^"]*")+|[^",\r\n]*)(,|\r?\n)', text, perl = TRUE, useBytes = TRUE)
        cells <- regmatches(text, found)[[1]]
        columns <- match(TRUE, endsWith(cells, "\n"))
        cells <- gsub('^"|"?(,|\r?\n)\\z', "", cells, perl = TRUE, useBytes = TRUE)
        cells <- gsub('""', '"', cells, fixed = TRUE, useBytes = TRUE)
        Encoding(cells) <- "UTF-8"
        cells <- matrix(cells, ncol = columns, byrow = TRUE)
        `colnames<-`(cells[-1, , drop = FALSE], cells[1, ])
    }
    as_numbers <- function(cells) as.numeric(replace(cells, cells == "NA", NA))
    read_table <- function(name) {
        table <- as.data.frame(read_cells(name), stringsAsFactors = FALSE)
        numeric <- !names(table) %in% c("species", "gear", "sel_func", "pred_kernel_type",
                                        "RDD", "resource_dynamics", "amounts_per")
        table[numeric] <- lapply(table[numeric], as_numbers)
        table
    }
    species <- read_table("species_params")
    count <- nrow(species)
    # The last columns of a file, with a row for each species.
    read_array <- function(name) {
        cells <- read_cells(name)
        t(matrix(as_numbers(cells[, ncol(cells) - count + seq_len(count)]), ncol = count))
    }
    settings <- read_table("settings")
    resource <- read_table("resource")
    effort <- read_table("effort")
    mass <- as_numbers(read_cells("initial_n")[, 1])

    if (any(species$m < species$n)) {
        message("m is raised to n, as mizer requires. It has no effect, as psi is given.")
        species$m <- pmax(species$m, species$n)
    }

    # mizer starts its grid at the least w_min, and by default ends it at the greatest w_max.
    if_near <- function(x, otherwise) if (abs(x / otherwise - 1) < 1e-12) x else otherwise
    params <- newMultispeciesParams(
        replace(species, "w_min", if_near(min(species$w_min), mass[1])),
        interaction = t(read_array("interaction")), gear_params = read_table("gear_params"),
        no_w = length(mass), max_w = if_near(max(species$w_max), max(mass)),
        min_w_pp = sqrt(prod(resource$w_full[1:2])), w_pp_cutoff = settings$w_pp_cutoff,
        kappa = settings$kappa, lambda = settings$lambda, n = settings$n,
        resource_rate = settings$r_pp, resource_dynamics = settings$resource_dynamics,
        RDD = settings$RDD, info_level = 0)
    # The two grids may differ in the last digit, which must not move a mass to another class.
    in_same_class <- function(x) {
        class <- findInterval(x, mass) + 1
        pmin(pmax(x, c(0, w(params))[class]), c(w(params), Inf)[class] * (1 - 2^-53))
    }
    limits <- c("w_min", "w_max", "w_repro_max")
    species[limits] <- lapply(species[limits], in_same_class)
    given_species_params(params) <- species

    # An array is set only where mizer's formula does not give it, as that freezes it.
    differs <- function(stored, formula, floor = 1e-100) {
        formula <- as.vector(formula)
        gap <- abs(stored - formula)
        any(stored != formula & gap > 1e-12 * pmin(abs(stored), abs(formula)) + floor, na.rm = TRUE)
    }
    if (differs(x <- read_array("search_vol"), search_vol(params), 0)) search_vol(params) <- x
    if (differs(x <- read_array("intake_max"), intake_max(params))) intake_max(params) <- x
    if (differs(x <- read_array("metab"), metab(params))) metab(params) <- x
    if (differs(x <- read_array("ext_mort"), ext_mort(params))) ext_mort(params) <- x
    if (differs(x <- read_array("ext_encounter"), ext_encounter(params))) ext_encounter(params) <- x
    if (differs(x <- read_array("ext_diffusion"), ext_diffusion(params))) ext_diffusion(params) <- x
    use_predation_diffusion(params) <- settings$use_predation_diffusion == 1

    allocation <- read_array("psi")
    mature <- read_array("maturity")
    if (differs(mature, maturity(params), 0)) maturity(params) <- mature
    if (differs(allocation, psi(params))) {
        # mizer takes psi as maturity times repro_prop, so maturity can be 0 only where psi is.
        mature[mature == 0 & allocation > 0] <- 1e-100
        if (differs(mature, maturity(params), 0)) maturity(params) <- mature
        use_edition(2)  # the first would set psi to 1 above w_repro_max
        suppressMessages(repro_prop(params) <- ifelse(mature > 0, allocation / mature, 0))
        use_edition(1)
    }

    kernel <- read_array("pred_kernel")
    classes <- nrow(resource)
    if (ncol(kernel) == classes) {  # by the number of classes from the prey up to the predator
        lag <- outer(classes - length(mass) + seq_along(mass), seq_len(classes), "-")
        kernel <- cbind(0, kernel)[, pmax(lag, -1) + 2]
        kernel <- array(kernel, c(count, length(mass), classes))
    } else {
        kernel <- aperm(array(kernel, c(count, classes, length(mass))), c(1, 3, 2))
    }
    if (differs(kernel, getPredKernel(params), 1e-15 * max(kernel))) pred_kernel(params) <- kernel

    selected <- array(read_array("selectivity"), c(count, length(mass), nrow(effort)))
    selected <- aperm(selected, c(3, 1, 2))
    if (differs(selected, selectivity(params))) selectivity(params) <- selected
    params <- suppressMessages(setFishing(params, initial_effort = effort$effort))

    if (differs(resource$rate, resource_rate(params))) {
        params <- setResource(params, resource_rate = resource$rate, balance = FALSE)
    }
    if (differs(resource$capacity, resource_capacity(params), 0)) {
        params <- setResource(params, resource_capacity = resource$capacity, balance = FALSE)
    }
    initialN(params) <- read_array("initial_n")
    initialNResource(params) <- resource$initial_n_pp

    if (settings$dt != 0.1) message("Give project() this model's step, dt = ", settings$dt, ".")
    setMetadata(params, dt = settings$dt, amounts_per = settings$amounts_per)
})
