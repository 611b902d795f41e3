import org.apache.hadoop.hdfs.HdfsConfiguration;
import org.apache.hadoop.hdfs.server.datanode.DataNode;
import org.apache.hadoop.hdfs.server.namenode.NameNode;
import org.apache.hadoop.metrics2.lib.DefaultMetricsSystem;
import org.apache.hadoop.service.Service;
import org.apache.hadoop.yarn.conf.YarnConfiguration;
import org.apache.hadoop.yarn.server.nodemanager.NodeManager;
import org.apache.hadoop.yarn.server.resourcemanager.ResourceManager;

/** The four daemons of HDFS and YARN in one JVM, set up by the XML files on the class path. */
public class Hadoop {
    public static void main(String[] arguments) {
        try {
            start();
        } catch (Throwable failure) {
            failure.printStackTrace();
            Runtime.getRuntime().halt(1);  // or the daemons that did start would keep the JVM alive
        }
    }

    private static void start() throws Exception {
        DefaultMetricsSystem.setMiniClusterMode(true);
        NameNode.format(new HdfsConfiguration());
        NameNode.createNameNode(new String[0], new HdfsConfiguration());
        DataNode data = DataNode.createDataNode(new String[0], new HdfsConfiguration());
        for (Service service : new Service[] {new ResourceManager(), new NodeManager()}) {
            service.init(new YarnConfiguration());
            service.start();
        }
        while (!data.isDatanodeFullyStarted()) {
            Thread.sleep(50);
        }
        System.out.println("Hadoop is up");
    }
}
