//! What the libraries cost alone. `csv FILE` parses events; `plain` or `keyed FILE STORE` stores them.
//!
//! Each prints its seconds. `bench/run.py` sets them beside ours.

use std::error::Error;
use std::hint::black_box;
use std::time::Instant;

const BATCH: usize = 1000;

/// Shows `visit` each row's pulsar, MJD, residual and error.
fn parse(path: &str, mut visit: impl FnMut(&str, [f64; 3])) -> Result<(), Box<dyn Error>> {
    let (mut reader, mut row) = (csv::Reader::from_path(path)?, csv::StringRecord::new());
    while reader.read_record(&mut row)? {
        visit(&row[0], [row[1].parse()?, row[2].parse()?, row[3].parse()?]);
    }
    Ok(())
}

fn csv_seconds(path: &str) -> Result<f64, Box<dyn Error>> {
    let start = Instant::now();
    parse(path, |pulsar, numbers| {
        black_box((pulsar, numbers));
    })?;
    Ok(start.elapsed().as_secs_f64())
}

/// Rows that are already parsed, with the server's durability. `keyed` gives the table the index without
/// which it could not tell a repeat or find an epoch.
fn sqlite_seconds(path: &str, store: &str, keyed: bool) -> Result<f64, Box<dyn Error>> {
    let mut rows = Vec::new();
    parse(path, |pulsar, numbers| rows.push((pulsar.to_owned(), numbers)))?;
    let mut db = rusqlite::Connection::open(store)?;
    db.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
         CREATE TABLE events (pulsar TEXT, mjd REAL, residual_s REAL, error_s REAL)",
    )?;
    if keyed {
        db.execute_batch("CREATE UNIQUE INDEX once ON events (mjd, pulsar, residual_s, error_s)")?;
    }
    let start = Instant::now();
    for batch in rows.chunks(BATCH) {
        let transaction = db.transaction()?;
        {
            let mut insert = transaction.prepare_cached("INSERT INTO events VALUES (?, ?, ?, ?)")?;
            for (pulsar, [mjd, residual, error]) in batch {
                insert.execute((pulsar, mjd, residual, error))?;
            }
        }
        transaction.commit()?;
    }
    Ok(start.elapsed().as_secs_f64())
}

fn main() -> Result<(), Box<dyn Error>> {
    let args: Vec<_> = std::env::args().skip(1).collect();
    match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["csv", path] => println!("{}", csv_seconds(path)?),
        [table @ ("plain" | "keyed"), path, store] => {
            println!("{}", sqlite_seconds(path, store, table == "keyed")?)
        }
        _ => eprintln!("run `python bench/run.py`, which calls this"),
    }
    Ok(())
}
