// SPDX-License-Identifier: Apache-2.0
pragma solidity ^0.8.28;

import {Clones} from "@openzeppelin/contracts/proxy/Clones.sol";
import {Hashes} from "@openzeppelin/contracts/utils/cryptography/Hashes.sol";
import {Strings} from "@openzeppelin/contracts/utils/Strings.sol";
import {IAssetFactory} from "./interfaces/IAssetFactory.sol";
import {IDataNft} from "./interfaces/IDataNft.sol";
import {IDatatoken} from "./interfaces/IDatatoken.sol";
import {
    DatatokenSpec,
    DatatokenView,
    DispenserData,
    ErcCreateData,
    FixedData,
    MarketFee,
    MetadataWrite,
    NftCreateData,
    OfferSpec
} from "./interfaces/Types.sol";
import {UrlTable} from "./UrlTable.sol";

/// @title Creates assets and finds them by DID
/// @dev All of a factory but how its two templates are deployed.
abstract contract AssetFactoryBase is UrlTable, IAssetFactory {
    uint256 private constant TEMPLATE_INDEX = 1;
    // Ocean's limit on services. It also bounds the loops over an NFT's datatokens.
    uint256 private constant MAX_DATATOKENS = 64;
    // An ERC-1167 proxy followed by an address.
    uint256 private constant DATATOKEN_CODE_SIZE = 45 + 20;

    address internal immutable NFT_TEMPLATE;
    address internal immutable TOKEN_TEMPLATE;
    // Fixed, so that a fork with a new chain id still knows the NFTs it has.
    uint256 private immutable CHAIN_ID = block.chainid;

    /// @inheritdoc IAssetFactory
    mapping(bytes32 did => address) public nftOf;

    // Stands in for the salt in Ocean's calls, which take none.
    mapping(address creator => uint256) private _unsalted;

    constructor(address nftTemplate, address tokenTemplate) {
        NFT_TEMPLATE = nftTemplate;
        TOKEN_TEMPLATE = tokenTemplate;
    }

    /* PUBLISHERS */

    /// @inheritdoc IAssetFactory
    function publish(
        bytes32 salt,
        NftCreateData calldata nftData,
        DatatokenSpec[] calldata datatokens,
        MetadataWrite calldata metadata
    ) external returns (address nft) {
        nft = _createAsset(salt, nftData, datatokens);
        IDataNft(nft).initializeMetaData(msg.sender, metadata);
    }

    /// @inheritdoc IAssetFactory
    function publishWithOffers(
        bytes32 salt,
        NftCreateData calldata nftData,
        DatatokenSpec[] calldata datatokens,
        OfferSpec[] calldata offers,
        MetadataWrite calldata metadata
    ) external returns (address nft) {
        nft = _createAsset(salt, nftData, datatokens);
        for (uint256 i; i < offers.length; ++i) {
            require(offers[i].datatoken < datatokens.length, NoSuchDatatoken(offers[i].datatoken));
            _makeOffer(nft, nftData.owner, offers[i]);
        }
        IDataNft(nft).initializeMetaData(msg.sender, metadata);
    }

    /// @inheritdoc IAssetFactory
    function createAsset(bytes32 salt, NftCreateData calldata nftData, DatatokenSpec[] calldata datatokens)
        external
        returns (address nft)
    {
        return _createAsset(salt, nftData, datatokens);
    }

    /// @inheritdoc IAssetFactory
    function deployERC721Contract(
        string memory name,
        string memory symbol,
        uint256 templateIndex,
        address additionalERC20Deployer,
        address additionalMetaDataUpdater,
        string memory tokenURI,
        bool transferable,
        address owner
    ) external returns (address) {
        NftCreateData memory nftData = NftCreateData({
            name: name,
            symbol: symbol,
            templateIndex: templateIndex,
            tokenURI: tokenURI,
            transferable: transferable,
            owner: owner
        });
        return _createNft(_nextSalt(), nftData, additionalERC20Deployer, additionalMetaDataUpdater);
    }

    /// @inheritdoc IAssetFactory
    function createNftWithErc20(NftCreateData calldata nftData, ErcCreateData calldata tokenData)
        public
        returns (address nft, address datatoken)
    {
        nft = _createNft(_nextSalt(), nftData, address(0), address(0));
        datatoken = _createOceanDatatoken(nft, tokenData);
    }

    /// @inheritdoc IAssetFactory
    function createNftWithErc20WithDispenser(
        NftCreateData calldata nftData,
        ErcCreateData calldata tokenData,
        DispenserData calldata offer
    ) external returns (address nft, address datatoken) {
        (nft, datatoken) = createNftWithErc20(nftData, tokenData);
        IDatatoken(datatoken)
            .createDispenser(
                offer.dispenserAddress, offer.maxTokens, offer.maxBalance, offer.withMint, offer.allowedSwapper
            );
    }

    /// @inheritdoc IAssetFactory
    function createNftWithErc20WithFixedRate(
        NftCreateData calldata nftData,
        ErcCreateData calldata tokenData,
        FixedData calldata offer
    ) external returns (address nft, address datatoken, bytes32 exchangeId) {
        (nft, datatoken) = createNftWithErc20(nftData, tokenData);
        exchangeId = IDatatoken(datatoken).createFixedRate(offer.fixedPriceAddress, offer.addresses, offer.uints);
    }

    /* NFTS */

    /// @inheritdoc IAssetFactory
    function createToken(ErcCreateData calldata tokenData) external returns (address) {
        require(_isNft(msg.sender), NotDataNft(msg.sender));
        return _createOceanDatatoken(msg.sender, tokenData);
    }

    /* VIEWS */

    /// @inheritdoc IAssetFactory
    function describe(bytes32 did) external view returns (AssetView memory asset) {
        IDataNft nft = IDataNft(nftOf[did]);
        if (address(nft) == address(0)) return asset;

        asset.nft = address(nft);
        asset.owner = nft.ownerOf(1);
        asset.name = nft.name();
        asset.symbol = nft.symbol();
        asset.tokenURI = nft.tokenURI(1);
        asset.state = nft.metaDataState();
        asset.logIndex = nft.logIndex();

        address[] memory tokens = nft.getTokensList();
        asset.datatokens = new DatatokenView[](tokens.length);
        for (uint256 i; i < tokens.length; ++i) {
            IDatatoken token = IDatatoken(tokens[i]);
            asset.datatokens[i] = DatatokenView({token: tokens[i], name: token.name(), symbol: token.symbol()});
        }
    }

    /// @inheritdoc IAssetFactory
    function erc721List(address nft) external view returns (address) {
        return _isNft(nft) ? nft : address(0);
    }

    /// @inheritdoc IAssetFactory
    function erc20List(address datatoken) external view returns (bool) {
        if (datatoken.code.length != DATATOKEN_CODE_SIZE) return false;
        address nft = address(bytes20(Clones.fetchCloneArgs(datatoken)));
        return _isNft(nft) && IDataNft(nft).isDeployed(datatoken);
    }

    /// @inheritdoc IAssetFactory
    function getNFTTemplate(uint256 index) external view returns (Template memory template) {
        if (index == TEMPLATE_INDEX) template = Template({templateAddress: NFT_TEMPLATE, isActive: true});
    }

    /// @inheritdoc IAssetFactory
    function getTokenTemplate(uint256 index) external view returns (Template memory template) {
        if (index == TEMPLATE_INDEX) template = Template({templateAddress: TOKEN_TEMPLATE, isActive: true});
    }

    /// @inheritdoc IAssetFactory
    function version() external pure returns (uint256) {
        return 3;
    }

    /// @inheritdoc IAssetFactory
    function getCurrentNFTTemplateCount() external pure returns (uint256) {
        return 1;
    }

    /// @inheritdoc IAssetFactory
    function getCurrentTemplateCount() external pure returns (uint256) {
        return 1;
    }

    /// @inheritdoc IAssetFactory
    function dispenser() public view returns (address) {
        return IDatatoken(TOKEN_TEMPLATE).dispenser();
    }

    /// @inheritdoc IAssetFactory
    function exchange() public view returns (address) {
        return IDatatoken(TOKEN_TEMPLATE).exchange();
    }

    /// @inheritdoc IAssetFactory
    function predictNft(address publisher, bytes32 salt) public view returns (address) {
        return Clones.predictDeterministicAddress(NFT_TEMPLATE, _senderSalt(publisher, salt));
    }

    /// @inheritdoc IAssetFactory
    function predictDatatoken(address nft, uint256 index) public view returns (address) {
        return
            Clones.predictDeterministicAddressWithImmutableArgs(TOKEN_TEMPLATE, abi.encodePacked(nft), bytes32(index));
    }

    /// @inheritdoc IAssetFactory
    function didOf(address nft) public view returns (bytes32) {
        return sha256(bytes(string.concat(Strings.toChecksumHexString(nft), Strings.toString(CHAIN_ID))));
    }

    /* INTERNAL */

    /// @dev Reverts while a template is missing: a clone of nothing would accept every call and do nothing.
    function _checkTemplates() internal view virtual;

    function _isNft(address account) private view returns (bool) {
        return nftOf[didOf(account)] != address(0);
    }

    function _senderSalt(address sender, bytes32 salt) private pure returns (bytes32) {
        return Hashes.efficientKeccak256(bytes32(uint256(uint160(sender))), salt);
    }

    // The preimage is shorter than _senderSalt's, so the two kinds never meet.
    function _nextSalt() private returns (bytes32) {
        return keccak256(abi.encodePacked(msg.sender, _unsalted[msg.sender]++));
    }

    function _createAsset(bytes32 salt, NftCreateData calldata nftData, DatatokenSpec[] calldata datatokens)
        private
        returns (address nft)
    {
        // Checked here because a CREATE2 collision would burn all the gas.
        nft = predictNft(msg.sender, salt);
        require(nft.code.length == 0, AlreadyPublished(nft));

        _createNft(_senderSalt(msg.sender, salt), nftData, address(0), address(0));
        MarketFee memory noFee;
        for (uint256 i; i < datatokens.length; ++i) {
            _createDatatoken(nft, datatokens[i], nftData.owner, address(0), noFee);
        }
    }

    function _createNft(bytes32 salt, NftCreateData memory data, address datatokenDeployer, address metadataUpdater)
        private
        returns (address nft)
    {
        require(data.templateIndex == TEMPLATE_INDEX, UnknownTemplate(data.templateIndex));
        _checkTemplates();

        nft = Clones.cloneDeterministic(NFT_TEMPLATE, salt);
        nftOf[didOf(nft)] = nft;

        emit InstanceDeployed(nft);
        emit NFTCreated(
            nft, NFT_TEMPLATE, data.name, data.owner, data.symbol, data.tokenURI, data.transferable, msg.sender
        );
        IDataNft(nft).initialize(data, datatokenDeployer, metadataUpdater);
    }

    function _makeOffer(address nft, address owner, OfferSpec calldata offer) private {
        IDatatoken token = IDatatoken(predictDatatoken(nft, offer.datatoken));
        if (offer.baseToken == address(0)) {
            // Whoever names a rate did not mean to give it away.
            require(offer.rate == 0, RateWithoutToken());
            token.createDispenser(dispenser(), 1e18, type(uint256).max, true, address(0));
            return;
        }
        address[] memory addresses = new address[](4);
        addresses[0] = offer.baseToken;
        addresses[1] = owner;
        uint256[] memory uints = new uint256[](5);
        uints[2] = offer.rate;
        uints[4] = 1;
        token.createFixedRate(exchange(), addresses, uints);
    }

    function _createOceanDatatoken(address nft, ErcCreateData calldata data) private returns (address) {
        require(data.templateIndex == TEMPLATE_INDEX, UnknownTemplate(data.templateIndex));
        require(data.strings.length >= 2 && data.addresses.length >= 4 && data.uints.length >= 2, MalformedDatatoken());

        DatatokenSpec memory spec = DatatokenSpec({name: data.strings[0], symbol: data.strings[1], cap: data.uints[0]});
        MarketFee memory fee =
            MarketFee({recipient: data.addresses[2], token: data.addresses[3], amount: data.uints[1]});
        return _createDatatoken(nft, spec, data.addresses[0], data.addresses[1], fee);
    }

    function _createDatatoken(
        address nft,
        DatatokenSpec memory spec,
        address minter,
        address collector,
        MarketFee memory fee
    ) private returns (address token) {
        uint256 index = IDataNft(nft).reserveDatatoken();
        require(index < MAX_DATATOKENS, TooManyDatatokens(MAX_DATATOKENS));

        token = Clones.cloneDeterministicWithImmutableArgs(TOKEN_TEMPLATE, abi.encodePacked(nft), bytes32(index));

        emit InstanceDeployed(token);
        emit TokenCreated(token, TOKEN_TEMPLATE, spec.name, spec.symbol, spec.cap, nft);
        IDatatoken(token).initialize(spec, minter, collector, fee);
    }
}
