import ij.ImagePlus;
import ij.io.Opener;
import ij.measure.Calibration;
import ij.process.ImageProcessor;
import loci.common.DebugTools;
import loci.formats.FormatTools;
import loci.formats.ImageReader;
import loci.formats.MetadataTools;
import loci.formats.meta.IMetadata;
import ome.units.UNITS;
import ome.units.quantity.Length;

/**
 * Opens each file named after the first argument, "imagej" or "bioformats", and prints a line for
 * each image in it: the path, the sizes XYCZT, the voxel's X and Z, and the sum of the samples.
 */
public class Dump {
    public static void main(String[] arguments) {
        DebugTools.setRootLevel("OFF");
        for (int i = 1; i < arguments.length; i++) {
            try {
                if (arguments[0].equals("imagej")) imagej(arguments[i]);
                else bioformats(arguments[i]);
            } catch (Exception error) {
                System.err.println(arguments[i] + ": " + error);
            }
        }
    }

    static void imagej(String path) {
        ImagePlus image = new Opener().openImage(path);
        double sum = 0;
        for (int n = 1; n <= image.getStackSize(); n++) {
            ImageProcessor plane = image.getStack().getProcessor(n);
            for (int i = 0; i < plane.getPixelCount(); i++) {
                int rgb = image.getBitDepth() == 24 ? plane.get(i) : -1;
                sum += image.getBitDepth() == 24
                        ? (rgb & 255) + (rgb >> 8 & 255) + (rgb >> 16 & 255)
                        : plane.getf(i);
            }
        }
        Calibration voxel = image.getCalibration();
        print(path, image.getDimensions(), voxel.pixelWidth, voxel.pixelDepth, sum);
    }

    static void bioformats(String path) throws Exception {
        try (ImageReader reader = new ImageReader()) {
            IMetadata ome = MetadataTools.createOMEXMLMetadata();
            reader.setMetadataStore(ome);
            reader.setId(path);
            for (int series = 0; series < reader.getSeriesCount(); series++) {
                reader.setSeries(series);
                double sum = 0;
                for (int n = 0; n < reader.getImageCount(); n++) sum += sum(reader, n);
                int[] sizes = {
                    reader.getSizeX(), reader.getSizeY(), reader.getSizeC(), reader.getSizeZ(),
                    reader.getSizeT()
                };
                double x = micrometres(ome.getPixelsPhysicalSizeX(series));
                print(path, sizes, x, micrometres(ome.getPixelsPhysicalSizeZ(series)), sum);
            }
        }
    }

    static double sum(ImageReader reader, int plane) throws Exception {
        java.nio.ByteBuffer bytes = java.nio.ByteBuffer.wrap(reader.openBytes(plane));
        if (reader.isLittleEndian()) bytes.order(java.nio.ByteOrder.LITTLE_ENDIAN);
        double sum = 0;
        while (bytes.hasRemaining()) {
            switch (reader.getPixelType()) {
                case FormatTools.UINT8: sum += bytes.get() & 0xff; break;
                case FormatTools.UINT16: sum += bytes.getShort() & 0xffff; break;
                case FormatTools.INT16: sum += bytes.getShort(); break;
                case FormatTools.FLOAT: sum += bytes.getFloat(); break;
                default: throw new IllegalArgumentException("sample type");
            }
        }
        return sum;
    }

    static double micrometres(Length length) {
        Number value = length == null ? null : length.value(UNITS.MICROMETER);
        return value == null ? 0 : value.doubleValue();
    }

    static void print(String path, int[] sizes, double x, double z, double sum) {
        String shape = java.util.Arrays.toString(sizes);
        System.out.println(path + "\t[" + shape + ", " + x + ", " + z + ", " + sum + "]");
    }
}
