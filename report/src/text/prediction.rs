//! What `churnlab model` prints.

use std::fmt;

use super::{Screen, Tone, shorten};
use crate::words::{count, counted, number, percent, time};
use crate::{Model, Parameters, Predicted, Prediction};

impl fmt::Display for Prediction {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (predicted, mut screen) = (&self.predicted, Screen::new(false));
        let title = format!("{}: ", shorten(&self.scenario, 30));
        screen.paragraph(Tone::Strong, &title, &parameters(&predicted.parameters));
        if let Parameters { rho: Some(rho), gamma: Some(gamma), alpha: Some(alpha), .. } =
            predicted.parameters
        {
            let text = format!("ρ = {}, γ = {}, α = {}", number(rho), number(gamma), number(alpha));
            screen.paragraph(Tone::Plain, "In the fluid paper's terms: ", &text);
        }
        hit_rates(&mut screen, predicted);
        imbalance(&mut screen, predicted);
        screen.blank();
        if predicted.broken_assumptions.is_empty() {
            screen.line(&[(Tone::Plain, "The scenario meets every assumption of these models.")]);
        } else {
            screen.line(&[(Tone::Strong, "Where the scenario departs from the models")]);
        }
        for breach in &predicted.broken_assumptions {
            let models: Vec<String> = breach.models.iter().map(Model::to_string).collect();
            let text = format!("{} ({}): {}", breach.key, models.join(", "), breach.text);
            screen.paragraph(Tone::Plain, "  - ", &text);
        }
        formatter.write_str(&screen.text)
    }
}

fn parameters(parameters: &Parameters) -> String {
    let mut text = counted(parameters.peers.into(), "peer");
    if let Some(up) = parameters.mean_up_peers.filter(|_| parameters.rho.is_some()) {
        text += &format!(" ({} up on average)", number(up));
    }
    let objects = counted(parameters.objects.into(), "object");
    text + &format!(", {objects}, {} requests/s", number(parameters.request_rate))
}

fn hit_rates(screen: &mut Screen, predicted: &Predicted) {
    let exact = match predicted.exact == predicted.fluid {
        true => "the fluid model is exact here",
        false => "for a hash that ranks the peers",
    };
    let che = match predicted.characteristic_seconds {
        Some(seconds) => format!("finite stores; characteristic time {}", time(seconds)),
        None => "everything fits".into(),
    };
    let rows = [
        ("Fluid model", predicted.fluid, "unbounded stores"),
        ("Fluid model, finite", predicted.fluid_finite, "stores capped at their capacity"),
        ("Exact formula", predicted.exact, exact),
        ("Che's approximation", predicted.che, &che),
        ("Clients' own caches", predicted.client_cache, "their part of the hit rate"),
    ];
    table(screen, "Long-run hit rate", &rows, percent);
    if rows.iter().all(|row| row.1.is_none()) {
        screen.blank();
        screen
            .line(&[(Tone::Plain, "No formula gives this hit rate; `churnlab sim` measures it.")]);
    }
}

fn imbalance(screen: &mut Screen, predicted: &Predicted) {
    let best = format!(
        "a perfect one of {} objects",
        count(predicted.best_front_cache.unwrap_or_default())
    );
    let in_bytes = predicted.imbalance_bytes.filter(|&cv| Some(cv) != predicted.imbalance);
    let rows = [
        ("In requests", predicted.imbalance, "root mean square over hash functions"),
        ("With the ring's arcs", predicted.imbalance_with_ring, "which are not all equal"),
        ("In bytes", in_bytes, "over catalogues of such sizes"),
        ("Closed form", predicted.imbalance_closed_form, "the paper's integrals, which run low"),
        ("Best front cache", predicted.imbalance_at_best_front_cache, &best),
    ];
    table(screen, "Load imbalance (deviation over mean)", &rows, |cv| format!("{cv:.4}"));
}

fn table(
    screen: &mut Screen,
    title: &str,
    rows: &[(&str, Option<f64>, &str)],
    show: impl Fn(f64) -> String,
) {
    if rows.iter().any(|row| row.1.is_some()) {
        screen.blank();
        screen.line(&[(Tone::Strong, title)]);
    }
    for &(label, value, remark) in rows {
        if let Some(value) = value {
            screen.paragraph(Tone::Plain, &format!("  {label:<21}{:>7}   ", show(value)), remark);
        }
    }
}
