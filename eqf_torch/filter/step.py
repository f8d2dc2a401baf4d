"""The Equivariant Filter for one sample of one sequence. Every time loop, eager or compiled, derives from this.

    dX̂/dt = X̂ Λ(ξ̂, v)           + Δ X̂               ξ̂ = φ(X̂, ξ°),  Δ = D† Σ Cᵀ Q⁻¹ (y - h(ξ̂))
    dΣ/dt = A Σ + Σ Aᵀ + P       - Σ Cᵀ Q⁻¹ C Σ
            predict                correct

The left column is integrated between samples. The right one is stiff, and has an exact flow for a held output.
"""

from .model import Model
from .smoother import trail
from .stages.correct import correct
from .stages.finish import finish
from .stages.guard import guard
from .stages.predict import predict
from .stages.prepare import prepare
from .stages.restart import fresh_starts, restart
from .values import Carry, Report, Row


def step(model: Model, before: Carry, row: Row, keep: frozenset[str]) -> tuple[Carry, Report]:
    """The belief after the row, and the results there. `keep` names those that are wanted."""
    # The frontend, a first guess or a restart, and this sample's P and R.
    belief, motion, measurement, earlier = prepare(model, before, row)

    # X̂ ← X̂ exp(∫ Λ dt)       Σ ← Φ (Σ + N) Φᵀ,  with Φ' = A Φ and N = ∫ Φ⁻¹ (P + B M Bᵀ) Φ⁻ᵀ dt
    belief, prediction = predict(model, belief, motion, measurement.informative.any())
    predicted, later = restart(belief, [*fresh_starts(model.system, belief, measurement.sample)])

    # X̂ ← exp(D† K (y - ŷ)) X̂       Σ ← Σ - K C Σ,  with K = Σ Cᵀ S⁻¹ and S = C Σ Cᵀ + R
    belief, correction = correct(model, predicted, measurement, keep, prediction.propagated)

    # X̂ ← X̂ exp(u), with the u that takes ξ̂ back to where the model holds
    belief, push = guard(model.system, belief)

    way_back = None
    if "shift" in keep:
        way_back = trail(motion.frame, belief, [*earlier, prediction.move(), *later], correction, push)
    belief = finish(
        model, before, belief, row, measurement.sample, correction, prediction.coarse, prediction.propagated
    )
    return belief, Report.of(model.system, predicted, belief, correction.scores, way_back)
