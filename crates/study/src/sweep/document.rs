//! A sweep's report: measurements as points with their intervals, and the model as a curve.

use churnlab_analysis::metrics::{CV, HIT_RATE, LONG_RUN, Metric, Unit};
use churnlab_predict::{Model, Predicted, Prediction};
use churnlab_report::figure::{
    Axis, Document, Figure, Point, Remark, Scale, Section, Series, Style, Table,
};
use churnlab_report::text::typical_imbalance;
use churnlab_scenario::Key;

use super::{Results, Sweep};
use crate::numeric::{NumericKind, spaced};
use crate::{Estimate, parallel, plan_with};

const CURVE_STEPS: u32 = 48;
/// Values that span this ratio get a logarithmic axis.
const WIDE: f64 = 20.0;
const LINES_IN_A_FIGURE: usize = 4;
/// Past this many lines, the tables are the way to read a sweep.
const MOST_LINES: usize = 24;
const MOST_OPENING_REMARKS: usize = 12;

/// The factor along the x axis.
struct Abscissa {
    factor: usize,
    axis: Axis,
    /// For each of the factor's values.
    positions: Vec<f64>,
    kind: Option<NumericKind>,
}

/// The variants that differ only along the x axis.
struct Line {
    label: String,
    variants: Vec<usize>,
    curve: Vec<(f64, Predicted)>,
}

pub(super) fn of(sweep: &Sweep, results: &Results) -> Document {
    let abscissa = Abscissa::choose(sweep);
    let lines = abscissa.as_ref().map(|abscissa| abscissa.lines(sweep)).unwrap_or_default();
    let means = |metric: &Metric| -> Vec<Option<f64>> {
        results.variants.iter().map(|one| Some(one.means[metric.name]?.value)).collect()
    };
    let tells_something = |metric: &&Metric| {
        let own = means(metric);
        let is_dull = own.iter().flatten().all(|&mean| mean == 0.0 || mean == 1.0);
        **metric == HIT_RATE || !(is_dull || own == means(&HIT_RATE))
    };
    let section = |metric: &Metric| {
        let groups = abscissa.iter().flat_map(|abscissa| {
            lines.chunks(LINES_IN_A_FIGURE).enumerate().flat_map(move |(page, lines)| {
                let means = abscissa.figure(results, metric, page, lines);
                let differences = abscissa.differences(results, metric, lines, &means);
                [means].into_iter().chain(differences)
            })
        });
        let (figures, tables) = (groups.collect(), vec![results.table(metric)]);
        Section { title: metric.title.into(), text: Vec::new(), figures, tables }
    };
    let found = results.found.as_ref().zip(abscissa.as_ref());
    let mut sections =
        Vec::from_iter(found.map(|(found, abscissa)| found.section(abscissa.axis.clone())));
    sections.extend(results.outcomes().map(|table| Section {
        title: table.caption.clone(),
        tables: vec![table],
        ..Section::default()
    }));
    sections.extend(Metric::swept().filter(tells_something).map(section));
    let (mut answer, mut remarks) = (results.answer(), results.remarks());
    let more = remarks.split_off(remarks.len().min(MOST_OPENING_REMARKS));
    answer.extend(remarks);
    answer.splice(..0, results.failed_samples());
    if !more.is_empty() {
        let rows = more.into_iter().map(|remark| vec![remark.label, remark.text]).collect();
        let tables = vec![Table { rows, ..Table::default() }];
        sections.push(Section { title: "More remarks".into(), tables, ..Section::default() });
        answer.push(Remark::new("More", "The rest of what the runs say is at the end."));
    }
    let intro = vec![format!("{}. {}", results.headline(), results.legend())];
    Document { title: format!("A sweep of {}", sweep.name), intro, answer, sections }
}

impl Abscissa {
    /// The factor with the most values, a numeric one if there is any.
    fn choose(sweep: &Sweep) -> Option<Self> {
        let candidates = (0..sweep.factors.len()).rev().map(|factor| Self::new(sweep, factor));
        candidates.max_by_key(|one| (one.kind.is_some(), one.positions.len()))
    }

    fn new(sweep: &Sweep, factor: usize) -> Self {
        let (key, values) = (&sweep.factors[factor].key, &sweep.factors[factor].values);
        let numeric = || {
            let kind = NumericKind::of_values(Key::find(key).ok()?, values)?;
            let positions: Option<Vec<f64>> = values.iter().map(|text| kind.read(text)).collect();
            Some((kind, positions.filter(|positions| positions.len() > 1)?))
        };
        let Some((kind, positions)) = numeric() else {
            let axis = Axis { label: key.clone(), scale: Scale::Categories(values.clone()) };
            let positions = (0..values.len()).map(|index| index as f64).collect();
            return Self { factor, axis, positions, kind: None };
        };
        let (low, high) = range(&positions);
        let scale = if low > 0.0 && high >= WIDE * low { Scale::Log } else { Scale::Linear };
        Self { factor, axis: Axis { label: kind.label(key), scale }, positions, kind: Some(kind) }
    }

    fn lines(&self, sweep: &Sweep) -> Vec<Line> {
        let factor = &sweep.factors[self.factor];
        let later = sweep.factors[self.factor + 1..].iter();
        let stride: usize = later.map(|factor| factor.values.len()).product();
        let line = |first: usize| {
            let variant = &sweep.variants[first];
            let others =
                variant.values.iter().zip(&sweep.factors).filter(|(_, of)| of.key != factor.key);
            let others: Vec<_> = others.map(|(value, of)| format!("{}={value}", of.key)).collect();
            let variants: Vec<_> = (0..factor.values.len()).map(|at| first + at * stride).collect();
            let at_variants = self.positions.iter().zip(&variants);
            let mut curve: Vec<_> = at_variants
                .map(|(&x, &index)| (x, sweep.variants[index].predicted.clone()))
                .collect();
            let has_model =
                curve.iter().any(|(_, at)| at.best.is_some() || at.holds(Model::Imbalance));
            if let Some(kind) = self.kind.filter(|_| has_model) {
                let (low, high) = range(&self.positions);
                let steps = spaced(low, high, CURVE_STEPS, matches!(self.axis.scale, Scale::Log));
                let points = parallel::map(steps.map(|x| kind.round(x)), |x| {
                    let assignment = format!("{}={}", factor.key, kind.write(x));
                    Some((
                        x,
                        Prediction::new(&plan_with(&variant.draft, &[assignment]).ok()?).predicted,
                    ))
                });
                curve.extend(points.into_iter().flatten());
                curve.sort_by(|one, other| one.0.total_cmp(&other.0));
                curve.dedup_by_key(|(x, _)| *x);
            }
            Line { label: others.join(" "), variants, curve }
        };
        let is_first = |index: &usize| (index / stride).is_multiple_of(factor.values.len());
        let firsts: Vec<_> = (0..sweep.variants.len()).filter(is_first).collect();
        if firsts.len() > MOST_LINES { Vec::new() } else { firsts.into_iter().map(line).collect() }
    }

    fn figure(&self, results: &Results, metric: &Metric, page: usize, lines: &[Line]) -> Figure {
        let mut series = Vec::new();
        for (colour, line) in lines.iter().enumerate() {
            let mut add = |what: &str, style: Style, points: Vec<Point>| {
                let label = match (line.label.as_str(), what) {
                    ("", what) => what.into(),
                    (label, what) => format!("{label}, {what}"),
                };
                if !points.is_empty() {
                    series.push(Series { label, style, colour, points });
                }
            };
            let curve = |of: &dyn Fn(&Predicted) -> Option<f64>| -> Vec<Point> {
                // The line breaks where its model does not apply.
                let point = |(x, at): &(f64, Predicted)| Point {
                    x: *x,
                    y: of(at).unwrap_or(f64::NAN),
                    interval: None,
                };
                let points: Vec<Point> = line.curve.iter().map(point).collect();
                if points.iter().any(|point| point.y.is_finite()) { points } else { Vec::new() }
            };
            let measured = self.positions.iter().zip(&line.variants).flat_map(|(&x, &index)| {
                results.variants[index].means_apart(metric).into_iter().map(move |mean| Point {
                    x,
                    y: mean.value,
                    interval: mean.ci95.map(|ends| ends.map(|end| end.max(0.0))),
                })
            });
            add("measured", Style::Points, measured.collect());
            if [HIT_RATE, LONG_RUN].contains(metric) {
                let mut models: Vec<Model> =
                    line.curve.iter().filter_map(|(_, at)| Some(at.best?.model)).collect();
                models.dedup();
                let label = match models[..] {
                    [only] => only.to_string(),
                    _ => "best model".into(),
                };
                add(&label, Style::Line, curve(&|at| Some(at.best?.hit_rate)));
                if models == [Model::Exact]
                    && line.curve.iter().any(|(_, at)| at.exact.is_some() && at.exact != at.fluid)
                {
                    add("fluid", Style::Dashed, curve(&|at| at.exact.and(at.fluid)));
                }
            } else if *metric == CV {
                add("typical", Style::Line, curve(&typical_imbalance));
            }
        }
        let scale = if matches!(metric.unit, Unit::Share | Unit::SmallShare) {
            Scale::Percent
        } else {
            Scale::Linear
        };
        let suffix = if page == 0 { String::new() } else { format!("-{}", page + 1) };
        Figure {
            name: metric.name.replace('_', "-") + &suffix,
            title: metric.title.into(),
            x: self.axis.clone(),
            y: Axis { label: metric.title.into(), scale },
            series,
        }
    }

    /// Beside the figure of the `means`, whose intervals can overlap where the variants clearly differ.
    fn differences(
        &self,
        results: &Results,
        metric: &Metric,
        lines: &[Line],
        means: &Figure,
    ) -> Option<Figure> {
        let is_share = matches!(means.y.scale, Scale::Percent);
        let unit = if is_share { 100.0 } else { 1.0 };
        let of_line = |(colour, line): (usize, &Line)| {
            let points = self.positions.iter().zip(&line.variants).filter_map(|(&x, &index)| {
                let Estimate { value, ci95 } =
                    results.difference(&results.variants[index], metric)?;
                Some(Point {
                    x,
                    y: value * unit,
                    interval: ci95.map(|ends| ends.map(|end| end * unit)),
                })
            });
            Series {
                label: line.label.clone(),
                style: Style::Points,
                colour,
                points: points.collect(),
            }
        };
        let mut series: Vec<Series> = lines.iter().enumerate().map(of_line).collect();
        let differs = series.iter().flat_map(|it| &it.points).any(|point| point.y != 0.0);
        let points = self.positions.iter().map(|&x| Point { x, y: 0.0, interval: None }).collect();
        series.push(Series {
            label: results.variants[0].name.clone(),
            style: Style::Level,
            colour: 7,
            points,
        });
        let label = if is_share { "Difference, in points" } else { "Difference" };
        (differs && !results.is_search).then(|| Figure {
            name: format!("{}-differences", means.name),
            title: "Against the first variant, seed by seed".into(),
            x: self.axis.clone(),
            y: Axis { label: label.into(), scale: Scale::Linear },
            series,
        })
    }
}

fn range(values: &[f64]) -> (f64, f64) {
    values.iter().fold((f64::INFINITY, 0.0), |(low, high), &x| (low.min(x), high.max(x)))
}
