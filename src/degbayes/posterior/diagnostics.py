"""Whether a fit can be trusted, in numbers and in words."""

from dataclasses import dataclass

MAX_R_HAT = 1.01
MIN_ESS = 400
MAX_QUADRATURE_ERROR = 0.05
#: A larger error stands for a solver that did not settle at all.
UNBOUNDED_ERROR = 1e6


@dataclass(frozen=True)
class Diagnostics:
    """Checks on the draws of one fit.

    Attributes
    ----------
    max_r_hat : float
        Largest rank-normalised split R-hat over the sampled variables.
    min_ess : float
        Smallest bulk effective sample size over the sampled variables.
    divergences : int
        Number of divergent transitions after tuning.
    quadrature_error : float
        Largest change in the total log-likelihood, at posterior draws, when the switching
        quadrature is doubled; 0 for other models.
    retried : bool
        Whether the sampler ran a second time, with safer settings.
    """

    max_r_hat: float
    min_ess: float
    divergences: int
    quadrature_error: float = 0.0
    retried: bool = False

    @property
    def problems(self) -> list[str]:
        """Each failed check, as a phrase."""
        checks = [
            (
                self.max_r_hat <= MAX_R_HAT,
                f"the chains disagree (R-hat {self.max_r_hat:.3f}, above {MAX_R_HAT})",
            ),
            (
                self.min_ess >= MIN_ESS,
                f"there are too few effective draws ({self.min_ess:.0f}, below {MIN_ESS})",
            ),
            (
                self.divergences == 0,
                f"{self.divergences} transition(s) diverged, so the draws may miss a region",
            ),
            (
                self.quadrature_error <= MAX_QUADRATURE_ERROR,
                f"the log-likelihood is only accurate to {self.quadrature_error:.2g}"
                if self.quadrature_error < UNBOUNDED_ERROR
                else "the log-likelihood cannot be computed accurately at these parameters",
            ),
        ]
        return [phrase for passed, phrase in checks if not passed]

    @property
    def converged(self) -> bool:
        """Whether every check passed."""
        return not self.problems

    def __str__(self) -> str:
        if self.problems:
            return f"Not converged: {'; '.join(self.problems)}."
        return (
            f"Converged{' on the second try' if self.retried else ''}: R-hat at most "
            f"{self.max_r_hat:.3f}, at least {self.min_ess:,.0f} effective draws, no divergence."
        )
