//! From a history to a summary, verdicts, CSV and HTML.
#![doc(hidden)]
