//! How a dataset is laid out in its file, where the reader would take that wrongly.

use hdf5_reader::messages::HdfMessage;
use hdf5_reader::messages::filter_pipeline::FilterDescription;
use hdf5_reader::messages::layout::{ChunkIndexing, DataLayout};
use hdf5_reader::{ByteOrder, Dataset, Datatype, Hdf5File, chunk_index, filters, fixed_array};
use ndarray::ArrayD;

use crate::Result;
use crate::formats::events::decoding::{damaged, guarded};

/// Its layout, and the filters that its chunks went through.
fn storage(file: &Hdf5File, dataset: &Dataset) -> Result<(DataLayout, Vec<FilterDescription>)> {
    let (header, mut layout, mut filters) =
        (guarded(|| file.get_or_parse_header(dataset.address()))?, None, Vec::new());
    for message in &header.messages {
        match message {
            HdfMessage::DataLayout(message) => layout = Some(message.layout.clone()),
            HdfMessage::FilterPipeline(message) => filters.clone_from(&message.filters),
            _ => {}
        }
    }
    Ok((layout.ok_or_else(|| damaged("a dataset has no layout"))?, filters))
}

/// Whether no room was ever taken for its values, which HDF5 then reads as zeros.
pub(super) fn is_unwritten(file: &Hdf5File, dataset: &Dataset) -> Result<bool> {
    let nowhere = u64::MAX >> (64 - 8 * u32::from(file.superblock().offset_size.clamp(1, 8)));
    Ok(match storage(file, dataset)?.0 {
        DataLayout::Contiguous { address, .. } | DataLayout::Chunked { address, .. } => address == nowhere,
        _ => false,
    })
}

/// Whether it is a matrix of bounded size that may yet gain columns.
pub(super) fn has_spare_columns(dataset: &Dataset) -> bool {
    matches!((dataset.shape(), dataset.max_dims()), ([_, columns], Some(&[rows, most])) if most > *columns && most.max(rows) < u64::MAX)
}

/// The values of such a matrix of float64, if it is in chunks. They are numbered across its greatest shape, and
/// hdf5-reader 0.13 numbers them across its present one.
pub(super) fn read_with_spare_columns(
    file: &Hdf5File,
    dataset: &Dataset,
    name: &str,
) -> Result<Option<ArrayD<f64>>> {
    let (Some(most), true) = (dataset.max_dims(), has_spare_columns(dataset)) else { return Ok(None) };
    let (DataLayout::Chunked { address, dims, chunk_indexing, .. }, filters) = storage(file, dataset)? else {
        return Ok(None);
    };
    let (&[rows, columns], Some(dims @ &[height, width])) = (dataset.shape(), dims.get(..2)) else {
        return Err(damaged(format!("the chunks of `{name}` are not matrices")));
    };
    let (sizes, bytes) = (file.superblock(), file.storage());
    let (height, width) = (u64::from(height.max(1)), u64::from(width.max(1)));
    let last = [rows.div_ceil(height).max(1) - 1, columns.div_ceil(width).max(1) - 1];
    let within = Some((&[0, 0][..], &last[..]));
    let mut chunks = match chunk_indexing {
        Some(ChunkIndexing::FixedArray { .. }) => guarded(|| {
            let (offset, length) = (sizes.offset_size, sizes.length_size);
            fixed_array::collect_fixed_array_chunk_entries_storage(
                bytes, address, offset, length, most, dims, within,
            )
        })?,
        Some(ChunkIndexing::Implicit) => guarded(|| {
            chunk_index::collect_implicit_chunk_entries(address, most, dims, 8, within, bytes.len())
        })?,
        // These indexes hold each chunk's place.
        _ => {
            let found =
                guarded(|| dataset.iter_chunks()?.try_fold(0, |count, chunk| chunk.map(|_| count + 1)))?;
            return check_count(name, found, last).map(|()| None);
        }
    };
    chunks.retain(|chunk| chunk.offsets[0] < rows && chunk.offsets[1] < columns);
    check_count(name, chunks.len() as u64, last)?;
    let is_big = matches!(dataset.dtype(), Datatype::FloatingPoint { byte_order: ByteOrder::BigEndian, .. });
    let (mut matrix, length) =
        (ArrayD::zeros(vec![rows as usize, columns as usize]), (8 * height * width) as usize);
    for chunk in chunks {
        let values = guarded(|| {
            let stored = bytes
                .read_range(chunk.address, if filters.is_empty() { length } else { chunk.size as usize })?;
            filters::apply_pipeline_with_limit(
                &stored,
                &filters,
                chunk.filter_mask,
                8,
                None,
                Some(length + 8),
            )
        })?;
        if values.len() != length {
            return Err(damaged(format!("a chunk of `{name}` has {} of its {length} bytes", values.len())));
        }
        for (place, value) in (0..).zip(values.as_chunks().0) {
            let place =
                [chunk.offsets[0] + place / width, chunk.offsets[1] + place % width].map(|at| at as usize);
            if let Some(entry) = matrix.get_mut(&place[..]) {
                *entry = if is_big { f64::from_be_bytes(*value) } else { f64::from_le_bytes(*value) };
            }
        }
    }
    Ok(Some(matrix))
}

/// Refuses too few chunks for a matrix whose `last` is this far down and across.
fn check_count(name: &str, found: u64, last: [u64; 2]) -> Result<()> {
    let needed = (last[0] + 1) * (last[1] + 1);
    if found < needed { Err(damaged(format!("`{name}` has {found} of its {needed} chunks"))) } else { Ok(()) }
}
