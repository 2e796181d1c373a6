//! Which par file goes with which tim file.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use super::read_par;
use crate::formats::files::guard;
use crate::formats::partim::Tim;
use crate::name::telescope_suffix;
use crate::pipeline::files::named_pulsar;
use crate::pipeline::{Files, some_of};
use crate::{Error, Name, Result};

#[derive(Clone, Debug)]
pub(crate) struct Pair {
    pub(crate) par: PathBuf,
    pub(crate) tim: PathBuf,
    /// The pulsar's, as the par file gives them.
    pub(crate) names: Vec<Name>,
}

fn real(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or(path.to_owned())
}

/// A file's name up to its last dot, and up to its first.
fn stems(path: &Path) -> [String; 2] {
    let stem = path.file_stem().unwrap_or_default().to_string_lossy();
    [stem.to_string(), stem.split('.').next().unwrap_or_default().to_owned()]
}

/// How well the names of the two go together, unless they do not. The less, the better.
fn rank((par, names): (&Path, &[Name]), tim: &Path) -> Option<(usize, usize, usize)> {
    let of_tim = named_pulsar(tim).or_else(|| named_pulsar(tim.parent()?));
    let signs = [
        stems(par)[0] == stems(tim)[0],
        stems(par)[1] == stems(tim)[1],
        of_tim.is_some_and(|name| names.contains(&name) || named_pulsar(par) == Some(name)),
    ];
    let [ours, theirs] =
        [par, tim].map(|path| real(path.parent().filter(|parent| *parent != "").unwrap_or(Path::new("."))));
    let common = ours.components().zip(theirs.components()).take_while(|(a, b)| a == b).count();
    Some((usize::MAX - common, signs.iter().position(|sign| *sign)?, ours.components().count() - common))
}

impl Files {
    /// Pairs its tim files with its par files, and keeps the par files that are left. Only pulsars that are `wanted` can be at fault.
    pub(super) fn pair(&mut self, wanted: &dyn Fn(&[Name]) -> bool) -> Result<Vec<Pair>> {
        let tims = self.top_tims()?;
        let mut pars = BTreeMap::new();
        for path in &self.pars {
            pars.entry(real(path))
                .or_insert((path.clone(), read_par(path)?.0.names(&path.display().to_string())?));
        }
        let pars: Vec<_> = pars.into_values().collect();
        let mut pairs: Vec<Pair> = Vec::new();
        for tim in &tims {
            let ranked = pars.iter().filter_map(|(par, names)| match rank((par, names), tim) {
                None if pars.len() == 1 && tims.len() == 1 => Some(((0, 0, 0), par, names)),
                rank => Some((rank?, par, names)),
            });
            let Some((_, par, names)) = ranked.min() else {
                let pulsar = named_pulsar(tim).or_else(|| named_pulsar(tim.parent()?));
                if pulsar.as_ref().is_some_and(|name| !wanted(std::slice::from_ref(name))) {
                    self.unselected.extend(pulsar);
                    continue;
                }
                let whose = pulsar.map_or(String::new(), |name| format!(" of {name}"));
                let help = "give its par file too, with a name that starts alike";
                return Err(Error::invalid(format!("this tim file{whose} has no par file"), help)
                    .in_file(tim.display()));
            };
            if let Some(other) = pairs.iter().find(|pair| pair.par == *par && wanted(names)) {
                let message = format!(
                    "{}: this par file has two tim files, {} and {}",
                    names[0],
                    other.tim.display(),
                    tim.display()
                );
                let help = "name the pair that is meant, or write a tim file that INCLUDEs both";
                return Err(Error::invalid(message, help).in_file(par.display()));
            }
            pairs.push(Pair { par: par.clone(), tim: tim.clone(), names: names.clone() });
        }
        let left: Vec<_> =
            pars.into_iter().filter(|(par, _)| pairs.iter().all(|pair| pair.par != *par)).collect();
        for (par, names) in left.iter().filter(|(_, names)| wanted(names)) {
            let is_one = |pair: &&Pair| {
                pair.names.iter().any(|name| names.contains(name)) && telescope_suffix(&names[0]).is_none()
            };
            if let Some(pair) = pairs.iter().find(is_one) {
                let message = format!(
                    "{}: this tim file has two par files, {} and {}",
                    names[0],
                    pair.par.display(),
                    par.display()
                );
                return Err(Error::invalid(
                    message,
                    "name the pair that is meant, or move the other par file away",
                )
                .in_file(pair.tim.display()));
            }
            if self.events.is_empty() {
                let help =
                    "add its tim file, with a name that starts alike; or leave the pulsar out with --exclude";
                return Err(Error::invalid(format!("{}: this par file has no tim file", names[0]), help)
                    .in_file(par.display()));
            }
        }
        let idle = left.iter().filter(|(_, names)| wanted(names)).map(|(par, _)| par.display());
        self.remarks.extend(
            Some(some_of(idle))
                .filter(|names| !names.is_empty())
                .map(|names| format!("these par files have no tim file, and give only a position: {names}")),
        );
        self.pars = left.into_iter().map(|(par, _)| par).collect();
        Ok(pairs)
    }

    /// Takes the tim files that no other includes.
    fn top_tims(&mut self) -> Result<Vec<PathBuf>> {
        let mut included = BTreeSet::new();
        for path in &self.tims {
            let mut bytes = Vec::new();
            guard::open(path)
                .and_then(|mut file| std::io::Read::read_to_end(&mut file, &mut bytes))
                .map_err(|error| Error::io(path, error))?;
            included.extend(
                Tim::included_by(path, &bytes)
                    .iter()
                    .map(|path| real(path))
                    .filter(|other| *other != real(path)),
            );
        }
        let mut met = BTreeSet::new();
        let mut tops: Vec<_> = self
            .tims
            .iter()
            .filter(|path| !included.contains(&real(path)) && met.insert(real(path)))
            .cloned()
            .collect();
        if tops.is_empty() {
            // They include one another, which the scan of any one will say.
            tops.extend(self.tims.first().cloned());
        }
        // A release keeps the files that it has commented out beside those that it includes.
        let is_spare = |path: &mut PathBuf| {
            let folder = real(path).parent().map(Path::to_owned);
            let is_beside = |other: &PathBuf| real(other).parent() == folder.as_deref();
            included.iter().any(is_beside) && !self.pars.iter().any(is_beside) && named_pulsar(path).is_none()
        };
        let spare: Vec<_> = tops.extract_if(.., is_spare).collect();
        if let [first, others @ ..] = &spare[..] {
            let more = if others.is_empty() { String::new() } else { format!(" and {} more", others.len()) };
            self.remarks.push(format!(
                "these tim files are not read, since none INCLUDEs them: {}{more}",
                first.display()
            ));
        }
        self.tims.clear();
        Ok(tops)
    }
}
