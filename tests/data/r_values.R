# Writes r_values.json and simulated_mixed.csv, so that the tests need no R. Run it from this folder.
library(survival)
set.seed(1)
n <- 80
d <- data.frame(x1 = round(rnorm(n), 2), x2 = rbinom(n, 1, 0.4), count = sample(1:3, n, TRUE))
life <- round(rweibull(n, 2.5, 40 * exp(0.3 * d$x1 - 0.4 * d$x2)), 1)
stop <- round(runif(n, 15, 70))
kind <- sample(c("exact", "interval", "left"), n, TRUE, c(0.5, 0.35, 0.15))
d$time <- pmin(life, stop)
d$event <- as.integer(life <= stop)
d$entry <- floor(d$time * runif(n, 0, 0.9) * rbinom(n, 1, 0.6))
d$lower <- ifelse(!d$event | kind == "exact", d$time, ifelse(kind == "left" | life < 10, NA, 10 * floor(life / 10)))
d$upper <- ifelse(!d$event, NA, ifelse(kind == "exact", life, 10 * floor(life / 10) + 10))
write.csv(d, "simulated_mixed.csv", row.names = FALSE, na = "")

array <- function(x) paste0("[", paste(ifelse(is.finite(x), sprintf("%.12g", x), "null"), collapse = ", "), "]")
object <- function(x) paste0("{", paste0('"', names(x), '": ', x, collapse = ",\n"), "}")
strict <- survreg.control(rel.tolerance = 1e-13, maxiter = 200)
out <- list()
for (family in c("weibull", "lognormal", "loglogistic", "gaussian")) {
  fit <- survreg(Surv(lower, upper, type = "interval2") ~ x1 + x2, d, weights = count, dist = family, control = strict)
  b10 <- predict(fit, data.frame(x1 = 0.5, x2 = 1), type = "uquantile", p = 0.1, se.fit = TRUE)
  fixed <- survreg(Surv(time, event) ~ x1, d, dist = family, scale = if (family == "gaussian") 15 else 0.5, control = strict)
  out[[family]] <- object(lapply(list(
    coefficients = coef(fit), sigma = fit$scale, log_likelihood = fit$loglik[2], std_err = sqrt(diag(vcov(fit))),
    b10 = c(b10$fit, b10$se.fit), fixed = c(coef(fixed), fixed$loglik[2])
  ), array))
}
km <- summary(survfit(Surv(entry, time, event) ~ 1, d, weights = count, conf.type = "log-log", robust = FALSE))
out$kaplan_meier <- object(lapply(km[c("time", "surv", "std.err", "n.risk", "lower", "upper")], array))
na <- survfit(Surv(entry, time, event) ~ 1, d, weights = count, ctype = 1, robust = FALSE)
out$nelson_aalen <- object(lapply(list(cumhaz = na$cumhaz[na$n.event > 0], std_err = na$std.chaz[na$n.event > 0]), array))
plain <- survfit(Surv(time, event) ~ 1, d, conf.type = "log-log")
out$quantiles <- object(lapply(quantile(plain, c(0.1, 0.25, 0.5)), array))
d$maker <- factor(rep_len(c("B", "C", "A"), n))
by_maker <- survreg(Surv(time, event) ~ maker + x1, d, control = strict)
out$factor <- object(lapply(list(coefficients = coef(by_maker), std_err = sqrt(diag(vcov(by_maker)))), array))
units <- d[rep(seq_len(n), d$count), ]
out$concordance <- object(lapply(list(
  plain = concordance(Surv(time, event) ~ round(x1, 1), units)$concordance,
  late = concordance(Surv(entry, time, event) ~ round(x1, 1), units)$concordance, predicted = round(d$x1, 1)
), array))
rows <- function(m) paste0("[", paste(apply(m, 1, array), collapse = ", "), "]")
d$cause <- ifelse((seq_len(n) - 1) %% 3 == 0, "surge", "wear")
out$competing_weibull <- rows(t(sapply(c("surge", "wear"), function(one) {
  fit <- survreg(Surv(time, event & cause == one) ~ 1, d, control = strict)
  c(1 / fit$scale, exp(coef(fit)), fit$loglik[2])
})))
d$state <- factor(ifelse(d$event == 1, d$cause, "running"), c("running", "surge", "wear"))
aalen_johansen <- survfit(Surv(entry, time, state) ~ 1, d, weights = count, id = seq_len(n))
out$incidence_times <- array(c(15, 30, 45))
out$incidence <- rows(summary(aalen_johansen, times = c(15, 30, 45))$pstate[, 2:3])
d$group <- factor((seq_len(n) - 1) %% 3)
out$log_rank_late <- array(coxph(Surv(entry, time, event) ~ group, d, ties = "exact")$score)
log_likelihood <- function(part) survreg(Surv(time, event) ~ 1, part, control = strict)$loglik[2]
out$likelihood_ratio <- array(2 * (sum(sapply(split(d, d$group), log_likelihood)) - log_likelihood(d)))
units <- d[rep(seq_len(n), d$count), ]
stratified <- survdiff(Surv(ceiling(time / 5), event) ~ group + strata(x2), units)
out$log_rank_strata <- object(lapply(list(statistic = stratified$chisq, expected = rowSums(stratified$exp)), array))
out$log_rank_late_strata <- array(coxph(Surv(entry, time, event) ~ group + strata(x2), d, ties = "exact")$score)
out$likelihood_ratio_strata <- array(2 * (
  sum(sapply(split(d, list(d$group, d$x2)), log_likelihood)) - sum(sapply(split(d, d$x2), log_likelihood))
))
in_service <- summary(
  survfit(Surv(time, state) ~ 1, units, start.time = 20.05, conf.type = "log-log"), times = c(30, 45)
)
out$incidence_given <- object(lapply(in_service[c("pstate", "lower", "upper")], function(m) rows(m[, 2:3])))
writeLines(object(out), "r_values.json")
