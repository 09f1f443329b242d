//! Plain facts about how a scenario is carried out, which are known before it runs.

use churnlab_history::{Backend, History};
use churnlab_plan::Plan;
use churnlab_scenario::words::printable;

pub(crate) fn list(plan: &Plan, history: &History) -> Vec<String> {
    let mut notes = match history.attached() {
        Some(attached) => crate::attached::notes(plan, history, attached),
        None => Vec::from_iter(own_peers(plan, history.backend)),
    };
    notes.extend(plan.input_notes());
    notes.extend(plan.scenario().plugins().map(|plugin| {
        format!("The policy {} is that of --plugin {}.", plugin.name, plugin.path.display())
    }));
    notes.extend(plan.settling_note());
    let unsampled = plan.sampling_note().filter(|_| plan.sampling().is_none());
    notes.extend(unsampled.map(|note| format!("The whole workload is run: {note}.")));
    notes.iter().map(|note| printable(note)).collect()
}

fn own_peers(plan: &Plan, backend: Backend) -> Option<String> {
    let address = plan.scenario().cluster.names.iter().find(|name| is_like_an_address(name))?;
    let peers = match backend {
        Backend::Sim => "The peers are simulated",
        Backend::Local | Backend::Distributed => "churnlab started its own peers",
    };
    Some(format!(
        "{peers}, and no server at {address} or any other of cluster.names was tested. The names \
         only decide where pages go."
    ))
}

/// An IP address, a name with a dot or a port, a URL, or the path of a socket.
fn is_like_an_address(name: &str) -> bool {
    name.contains(['.', ':', '/']) || name == "localhost"
}
