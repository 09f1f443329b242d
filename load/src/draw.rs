//! Independent choices from one request's random bits.

#[derive(Clone, Copy)]
pub(crate) enum Purpose {
    Thinning = 1,
    Lifetime,
    Route,
}

/// SplitMix64's output function, on a state that differs for each purpose and chunk.
#[inline]
pub(crate) fn bits(draw: u64, purpose: Purpose, chunk: u32) -> u64 {
    let step = (u64::from(chunk) << 8 | purpose as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut bits = draw.wrapping_add(step);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// Uniform in (0, 1].
#[inline]
pub(crate) fn uniform(draw: u64, purpose: Purpose, chunk: u32) -> f64 {
    ((bits(draw, purpose, chunk) >> 11) + 1) as f64 / (1u64 << 53) as f64
}
