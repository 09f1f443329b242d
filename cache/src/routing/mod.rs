//! Which peer serves a page.
