//! Questions that take many runs: explanations, sweeps and reproductions.
#![doc(hidden)]
