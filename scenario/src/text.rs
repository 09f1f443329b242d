//! Decoding of the text files that users write.
