"""Forecasts and scores under the main family of models, ``Phi(Z_t) - Phi(Z_0) = L(E_t)``.

What a record says of its unit:

- ``running`` evaluates its joint density, given all that the unit hides;
- ``factor_grid`` integrates that over the unit's factor on the rate, by quadrature;
- ``importance`` samples whatever else is hidden: other effects, a path, a threshold;
- ``evidence`` chooses between those two, for a record's likelihood and its hidden states.

What follows for the unit's future:

- ``clouds`` holds what is unknown but the factor, as weighted points within each draw;
- ``factor_sums`` sums a probability over the factor at each point, on the grid or against its
  smooth law in ``factor_law``;
- ``outlook`` averages those sums over the cloud, and ``units`` simulates from it.
"""
