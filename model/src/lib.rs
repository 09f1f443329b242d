//! Analytic models of cache clusters.
#![doc(hidden)]
