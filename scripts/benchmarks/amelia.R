# The mean of Amelia's completions: Rscript amelia.R IN.csv OUT.csv BY_GROUP DEGREE LEADS DRAWS SEED [LOGGED_COLUMN...]
suppressMessages(library(Amelia))
arguments <- commandArgs(trailingOnly = TRUE)
given <- read.csv(arguments[1])
by_group <- as.logical(arguments[3])
degree <- as.integer(arguments[4])
has_leads <- as.logical(arguments[5])
draws <- as.integer(arguments[6])
set.seed(as.integer(arguments[7]))
logged <- arguments[-(1:7)]

has_time <- "time" %in% names(given)
columns <- setdiff(names(given), c("group", "time"))
if (!"group" %in% names(given)) given$group <- 1

complete <- function(start) {
  # The bootstrap is off, since its noise would only add to the error of a mean. The ridge prior is kept small,
  # since it blurs columns that are nearly collinear with their lags.
  fit <- amelia(given, m = 1, p2s = 0, cs = "group", ts = if (has_time) "time", intercs = by_group,
                polytime = if (has_time) degree, lags = if (has_time) columns,
                leads = if (has_time && has_leads) columns, logs = if (length(logged)) logged,
                empri = 0.001 * nrow(given), boot.type = "none", startvals = start, emburn = c(0, 100),
                tolerance = 1e-3)
  if (fit$code != 1) stop(fit$message)
  fit
}
# Each completion runs EM anew, so all start where a first one ended. Amelia overwrites its start, hence the copy.
theta <- complete(0)$theta[, , 1]
completions <- lapply(seq_len(draws), function(draw) complete(theta + 0)$imputations[[1]][columns])
write.csv(Reduce(`+`, completions) / draws, arguments[2], row.names = FALSE)
