"""Writes lme4_mixed.json: PYTHONPATH=.:tests python tests/reference/lme4_mixed.py, with R and lme4 installed."""

import json
from pathlib import Path

from textbook import level_data

from benchmarks.peers import mgcv

CODE = """
fit <- lme4::lmer(y ~ w + g + (1 | person) + (1 | curve), data.frame(lapply(d, c)))
list(coef = unname(lme4::fixef(fit)), se = sqrt(diag(as.matrix(vcov(fit)))), own = lme4::ranef(fit)$person[, 1],
     variances = c(unlist(lme4::VarCorr(fit))[c("person", "curve")], sigma(fit)^2),
     version = as.character(packageVersion("lme4")))
"""

if __name__ == "__main__":
    table = level_data().to_dataframe().reset_index()
    result = mgcv(CODE, **{name: table[name].values for name in ("y", "w", "g", "person", "curve")})
    Path(__file__).with_suffix(".json").write_text(json.dumps(result) + "\n")
