//! Numerical helpers that several models share.

/// Where `rising` crosses zero between `low` and `high`, both positive. The search halves the
/// interval's logarithm, so the bounds may be hundreds of orders of magnitude apart.
pub(crate) fn root(low: f64, high: f64, rising: impl Fn(f64) -> f64) -> f64 {
    let (mut low, mut high) = (low.ln(), high.ln());
    for _ in 0..56 {
        let middle = low.midpoint(high);
        if rising(middle.exp()) < 0.0 {
            low = middle;
        } else {
            high = middle;
        }
    }
    low.midpoint(high).exp()
}

/// The integral of x^-exponent from `from` to `to`, accurate at and near exponent 1.
pub(crate) fn power_integral(from: f64, to: f64, exponent: f64) -> f64 {
    let (power, span) = (1.0 - exponent, (to / from).ln());
    if power == 0.0 { span } else { from.powf(power) * (power * span).exp_m1() / power }
}
