//! Where a trace is, and how to read it.

use std::path::PathBuf;

use strum::{Display, EnumString, VariantArray};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TraceSource {
    pub path: PathBuf,
    /// Detected when absent.
    pub format: Option<TraceFormat>,
    pub columns: Columns,
    /// The code page of a file that is not Unicode, by its WHATWG label.
    pub encoding: Option<String>,
}

impl TraceSource {
    pub fn reads_standard_input(&self) -> bool {
        self.path.as_os_str() == "-"
    }

    pub fn files(&self) -> Vec<PathBuf> {
        vec![self.path.clone()]
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Display, EnumString, VariantArray)]
#[strum(serialize_all = "kebab-case")]
pub enum TraceFormat {
    Common,
    Combined,
    Squid,
    Csv,
    Tsv,
    TimeIdSize,
    Keys,
    Twitter,
    OracleGeneral,
}

/// The columns of a table. Those that are absent are looked for in its header.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Columns {
    pub key: Option<Column>,
    pub time: Option<Column>,
    pub size: Option<Column>,
    pub client: Option<Column>,
}

#[derive(Clone, Debug, PartialEq)]
pub enum Column {
    Named(String),
    /// Counted from 1.
    Numbered(usize),
}
