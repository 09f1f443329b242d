use std::path::PathBuf;

use churnlab_scenario::trace::{self, Column, Columns, TraceFormat, TraceSource};
use clap::Args;
use strum::VariantArray;

use crate::exit::{Failure, Outcome, Status};
use crate::output::{self, Progress};

/// Describe a trace or an access log
#[derive(Args)]
#[command(after_help = "\
Examples:
  churnlab trace access.log.gz
  churnlab trace export.csv --key-column path --size-column 4 --json")]
pub(crate) struct Trace {
    file: PathBuf,
    /// The format [default: detected]
    #[arg(long, value_parser = format)]
    format: Option<TraceFormat>,
    /// The code page of a file that is not Unicode, such as windows-1252
    #[arg(long, value_name = "LABEL")]
    encoding: Option<String>,
    /// A table's column of keys: its name, or its number from 1
    #[arg(long, value_name = "COLUMN", value_parser = column)]
    key_column: Option<Column>,
    /// Its column of times
    #[arg(long, value_name = "COLUMN", value_parser = column)]
    time_column: Option<Column>,
    /// Its column of sizes
    #[arg(long, value_name = "COLUMN", value_parser = column)]
    size_column: Option<Column>,
    /// Its column of clients
    #[arg(long, value_name = "COLUMN", value_parser = column)]
    client_column: Option<Column>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

impl Trace {
    pub(crate) fn execute(self) -> Outcome {
        let columns = Columns {
            key: self.key_column,
            time: self.time_column,
            size: self.size_column,
            client: self.client_column,
        };
        let source =
            TraceSource { path: self.file, format: self.format, columns, encoding: self.encoding };
        let mut progress = Progress::new("reading the trace");
        let trace = trace::Trace::open(&source, &mut |done, total| progress.set(done, total))
            .map_err(Failure::of_trace)?;
        drop(progress);
        output::print_result(&trace.describe(), self.json)?;
        Ok(Status::Done)
    }
}

fn format(name: &str) -> Result<TraceFormat, String> {
    name.to_lowercase().parse().map_err(|_| {
        let names: Vec<_> = TraceFormat::VARIANTS.iter().map(ToString::to_string).collect();
        format!("the formats are {}", names.join(", "))
    })
}

fn column(text: &str) -> Result<Column, &'static str> {
    match text.parse() {
        Ok(0) => Err("columns are counted from 1"),
        Ok(number) => Ok(Column::Numbered(number)),
        Err(_) => Ok(Column::Named(text.into())),
    }
}
