use crate::exit::{Outcome, Status};
use crate::runtime;

pub(crate) fn execute() -> Outcome {
    runtime::block_on(churnlab_node::peer::run())??;
    Ok(Status::Done)
}
