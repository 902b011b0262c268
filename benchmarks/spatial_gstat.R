# gstat's side of benchmarks/spatial.py: Rscript spatial_gstat.R FOLDER SIDE CUTOFF
suppressMessages({library(sp); library(gstat)})
arguments <- commandArgs(trailingOnly = TRUE)
setwd(arguments[1])
side <- as.integer(arguments[2])
cutoff <- as.numeric(arguments[3])

data <- read.csv("data.csv")
coordinates(data) <- ~ x + y
axis <- (seq_len(side) - 0.5) * 1000 / side
grid <- expand.grid(x = axis, y = axis)
coordinates(grid) <- ~ x + y
model <- vgm(0.9, "Sph", 150, 0.1)

best <- function(times, work) min(replicate(times, system.time(work())[["elapsed"]]))
seconds <- c(
  best(3, function() bins <<- variogram(z ~ 1, data, cutoff = cutoff, width = cutoff / 15)),
  best(2, function() kriged <<- krige(z ~ 1, data, grid, model, nmax = 24, debug.level = 0)),
  best(1, function() krige(z ~ 1, data, grid, model, nmax = 24, beta = 0, nsim = 1, debug.level = 0))
)
writeBin(bins$gamma, "gstat_variogram.bin")
writeBin(kriged$var1.pred, "gstat_kriging.bin")
cat(as.character(packageVersion("gstat")), seconds, "\n")
